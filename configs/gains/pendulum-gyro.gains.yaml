format: obsdesign-gains/1
kind: hybrid
spec:
  kind: hybrid
  plant:
    F:
    - [0.0, -1.0]
    - [0.0, 0.0]
    J:
    - [1.0, 0.0]
    - [0.0, 1.0]
    Hd:
    - [1.0, 0.0]
    states: [angle, bias]
  timing:
    interval: [0.9, 1.2]
  goal: {decay_rate: 1.0}
  method: flow-jump
  relaxation: adaptive
  simulation:
    duration: 10.0
    initial_state: [0.8, 0.05]
    input: [0.05 - 2.4*sin(3*t), '0']
update_law: xhat' = F xhat + u_c + Lc (y_c - Hc xhat); at a jump xhat+ = J xhat + u_d + Ld (y_d - Hd xhat)
gains:
  method: flow-jump
  Ld:
  - [0.999999999897803]
  - [-0.8301710711707662]
certificate:
  P:
  - [51282.692326680575, -27.916100488569445]
  - [-27.916100488569445, 53.951905003715204]
guarantee:
  decay_rate: 1.29
  overshoot: 29.4
  assumptions: []
provenance: {version: 0.1.0, proposed_by: 'convex program (adaptive, CLARABEL)', source: ../pendulum-gyro.yaml}
