format: obsdesign-gains/1
kind: hybrid
spec:
  kind: hybrid
  plant:
    F:
    - [0.0, -1.0, 0.0, 0.0]
    - [1.0, 0.0, 0.0, 0.0]
    - [0.0, 0.0, 0.0, -2.0]
    - [0.0, 0.0, 2.0, 0.0]
    J:
    - [0.0, 0.0, 1.0, 0.0]
    - [0.0, 0.0, 0.0, 0.0]
    - [0.0, 0.0, 1.0, 0.0]
    - [0.0, 0.0, 0.0, 1.0]
    Hc:
    - [1.0, 0.0, 0.0, 0.0]
  timing:
    interval: [0.3, 1.2]
  method: kalman
  relaxation: adaptive
update_law: xhat' = F xhat + u_c + P Hc' inv(Rc) (y_c - Hc xhat), d/dt P = lambda P + F P + P F' - P Hc' inv(Rc)
  Hc P; at a jump xhat+ = J (xhat + K (y_d - Hd xhat)) + u_d, P+ = J (I - K Hd) P J' / gamma + 1e-9 P0, K = P Hd'
  inv(Hd P Hd' + Rd)
gains:
  method: kalman
  lambda: 1.0835333333333335
  gamma: 0.8
  P0:
  - [1.0, 0.0, 0.0, 0.0]
  - [0.0, 1.0, 0.0, 0.0]
  - [0.0, 0.0, 1.0, 0.0]
  - [0.0, 0.0, 0.0, 1.0]
  Rc:
  - [0.012]
certificate: {}
guarantee:
  decay_rate: 0.0834
  overshoot: 1.41
  assumptions: ['the samples stand for all timings and initial errors: the observability Gramian on 81 runs of 6
      flows, and 4 simulations of 14 jumps']
provenance: {version: 0.1.0, proposed_by: forgetting factors from the rate, source: ../hidden-oscillator-kalman.yaml}
