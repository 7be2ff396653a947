format: obsdesign-gains/2
kind: sporadic
spec:
  kind: sporadic
  plant:
    A:
    - [1.0]
    C:
    - [1.0]
  timing:
    interval: [0.5, 1.0]
    max_dropouts: 0
    max_delay: 0.0
  goal: {decay_rate: fastest}
  noise:
    process:
    - [1.0]
    measurement:
    - [1.0]
  relaxation: adaptive
update_law: between samples xhat' = A xhat; at a sample xhat+ = xhat + L (y - C xhat); after an outage, L is the
  last of the sensor's recovery whose above is below the gap just ended
gains:
  L:
  - [0.9999999999955862]
  recovery:
    sample:
    - above: 1.01
      L:
      - [0.94961]
    - above: 3.41
      L:
      - [0.99992]
certificate:
  P:
  - [0.9990009980063413]
  bounds_covariance: true
  std:
  - states: [0]
    P:
    - [0.9966905251604513]
    extra_noise: [1.0000000009912784e-07]
guarantee:
  decay_rate: 13.99
  overshoot: 3310000.0
  assumptions: []
  error_variance: 1.03
  std: {x1: 3.265}
provenance: {version: 0.2.0, proposed_by: 'convex program (adaptive, CLARABEL)'}
