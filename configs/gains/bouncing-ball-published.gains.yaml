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
  - [87122.02606620375, -1.650438767570704]
  - [-1.650438767570704, 734.8680241353507]
guarantee:
  decay_rate: 0.3836
  overshoot: 29.1
  assumptions: []
provenance: {version: 0.1.0, proposed_by: first-order descent, source: ../bouncing-ball-published.yaml}
