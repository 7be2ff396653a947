format: obsdesign-gains/2
kind: hybrid
spec:
  kind: hybrid
  plant:
    F:
    - [0.0, 1.0]
    - [0.0, 0.0]
    J:
    - [1.0, 0.0]
    - [0.0, 1.0]
    Hd:
    - [1.0, 0.0]
  timing:
    interval: [0.2, 1.45]
  relaxation: adaptive
update_law: xhat' = F xhat + u_c + Lc (y_c - Hc xhat); at a jump xhat+ = J xhat + u_d + Ld (y_d - Hd xhat)
gains:
  method: flow-jump
  Ld:
  - [0.3]
  - [0.3]
certificate:
  by_recent_gap:
    cuts: [0.6166666666666667, 1.0333333333333332]
    P:
    - - [3.360674412614291, -0.35606000415490235]
      - [-0.35606000415490235, 4.4858307876049714]
    - - [2.879784253049311, -0.2761492055344208]
      - [-0.2761492055344208, 5.836703761813694]
    - - [2.321387943705423, -0.5833572268901104]
      - [-0.5833572268901104, 7.45192160905674]
guarantee:
  decay_rate: 6.9e-06
  overshoot: 2.35
  assumptions: []
provenance: {version: 0.2.0, proposed_by: a P for each recent gap}
