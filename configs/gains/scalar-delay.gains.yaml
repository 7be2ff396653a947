format: obsdesign-gains/1
kind: sporadic
spec:
  kind: sporadic
  plant:
    A:
    - [1.0]
    C:
    - [1.0]
  timing:
    interval: [0.2, 1.0]
    max_dropouts: 0
    max_delay: 0.2
  relaxation: adaptive
  simulation:
    duration: 10.0
    delay: 0.2
    observers: [compensating, naive, discarding]
update_law: between samples xhat' = A xhat; at a sample xhat+ = xhat + L (y - C xhat); a late sample is applied
  at its time stamp, and the estimate is run forward again
gains:
  L:
  - [0.7321205588285578]
certificate:
  P:
  - [1.953537707720759]
guarantee:
  decay_rate: 0.317
  overshoot: 4.98
  assumptions: []
provenance: {version: 0.1.0, proposed_by: Lyapunov equation, source: ../scalar-delay.yaml}
