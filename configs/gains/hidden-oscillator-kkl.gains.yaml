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
  method: kkl
  relaxation: adaptive
update_law: xhat' = F xhat + u_c + (D_o + D_no S) inv(Pi) H' inv(Rc) (y_c - Hc xhat), where H = Hc D_o, F_o, F_no
  and F_n are the blocks of F in the basis (D_o, D_no), d/dt Pi = -lambda Pi - F_o' Pi - Pi F_o + H' inv(Rc) H and
  d/dt S = F_no + F_n S - S F_o; at a jump T+ = (gamma A T + B_d H_dno + B_o J_ono) inv(J_no), Pi = P0, S = inv(Te+)
  B_o, and (xhat, w)+ = (J xhat + u_d, 0) + D_no inv(Te+) (B_d (y_d - Hd xhat) + gamma A G w), where Te = (T, G)
  completes T to a square
gains:
  method: kkl
  D_o:
  - [1.0, 0.0]
  - [0.0, 1.0]
  - [0.0, 0.0]
  - [0.0, 0.0]
  D_no:
  - [0.0, 0.0]
  - [0.0, 0.0]
  - [1.0, 0.0]
  - [0.0, 1.0]
  lambda: 22.7
  P0:
  - [0.9961485874944633, 0.04371353193783818]
  - [0.04371353193783818, 0.003851412505536404]
  Rc:
  - [0.04405286343612335]
  gamma: 0.818
  A:
  - [0.3, 0.0]
  - [1.0, 0.3]
  B_o:
  - [1.0, 0.0]
  - [0.0, 0.0]
  T0:
  - [0.9582036946249464, 0.23869768138375294]
  - [-0.32341986306118564, 0.7291477367896771]
certificate: {}
guarantee:
  decay_rate: 0.0834
  overshoot: 12.1
  assumptions: ['the samples stand for all timings and initial errors: the invertibility of J_no and of T on 81
      runs of 6 flows, and 4 simulations of 14 jumps']
provenance: {version: 0.1.0, proposed_by: gamma and lambda from sampled flows, source: ../hidden-oscillator-kkl.yaml}
