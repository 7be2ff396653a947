format: obsdesign-gains/1
kind: hybrid
spec:
  kind: hybrid
  plant:
    F:
    - [0.0, 1.0]
    - [0.0, -0.1]
    J:
    - [-1.0, 0.0]
    - [0.0, -0.8]
    Hd:
    - [1.0, 0.0]
    states: [height, speed]
  timing:
    interval: [0.0, 5.0]
  method: flow-jump
  relaxation: adaptive
update_law: xhat' = F xhat + u_c + Lc (y_c - Hc xhat); at a jump xhat+ = J xhat + u_d + Ld (y_d - Hd xhat)
gains:
  method: flow-jump
  Ld:
  - [-1.0]
  - [-0.1085]
certificate:
  P:
  - [0.2735933731991513, -0.017150898465143404]
  - [-0.017150898465143404, 0.06045020754378626]
guarantee:
  decay_rate: 0.3836
  overshoot: 60.9
  assumptions: []
provenance: {version: 0.1.0, proposed_by: first-order descent, source: ../bouncing-ball-published.yaml}
