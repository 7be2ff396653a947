format: obsdesign-gains/1
kind: sporadic
spec:
  kind: sporadic
  plant:
    A:
    - [0.0, 1.0]
    - [-1.0, 0.0]
    states: [position, velocity]
    C:
    - [1.0, 0.0]
  timing:
    interval: [0.2, 1.0]
    max_dropouts: 0
    max_delay: 0.2
  goal: {decay_rate: 0.5}
  relaxation: adaptive
update_law: between samples xhat' = A xhat; at a sample xhat+ = xhat + L (y - C xhat); a late sample is applied
  at its time stamp, and the estimate is run forward again
gains:
  L:
  - [0.8293579943300511]
  - [0.3969929043260291]
certificate:
  P:
  - [30.816382453155995, -2.1615337774522314]
  - [-2.1615337774522314, 4.168648757648172]
guarantee:
  decay_rate: 0.577
  overshoot: 4.21
  assumptions: []
provenance: {version: 0.1.0, proposed_by: 'convex program (adaptive, CLARABEL)', source: ../oscillator.yaml}
