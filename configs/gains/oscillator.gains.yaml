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
  - [0.9999999983633794]
  - [0.7543037690311787]
certificate:
  P:
  - [10.260114495704084, -0.35808550738587946]
  - [-0.35808550738587946, 0.4747232133419062]
guarantee:
  decay_rate: 0.9091
  overshoot: 14.4
  assumptions: []
provenance: {version: 0.1.0, proposed_by: 'convex program (adaptive, CLARABEL)', source: ../oscillator.yaml}
