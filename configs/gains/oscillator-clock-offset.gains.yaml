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
  relaxation: adaptive
  simulation:
    duration: 15.0
    delay: 0.2
    observers: [compensating, undelayed]
    clock:
      offset: 10.0
      drift: 0.0
      sync: {period: 3.0, link_delay: 0.5, residence: 0.5}
update_law: between samples xhat' = A xhat; at a sample xhat+ = xhat + L (y - C xhat); a late sample is applied
  at its time stamp, and the estimate is run forward again
gains:
  L:
  - [1.0097]
  - [0.6015]
certificate:
  P:
  - [1.0431761967844968, -0.00969242050249177]
  - [-0.00969242050249177, 0.013250050351845025]
guarantee:
  decay_rate: 0.7403
  overshoot: 22.2
  assumptions: []
provenance: {version: 0.1.0, proposed_by: first-order descent, source: ../oscillator-clock-offset.yaml}
