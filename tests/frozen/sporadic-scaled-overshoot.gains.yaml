format: obsdesign-gains/2
kind: sporadic
spec:
  kind: sporadic
  plant:
    A:
    - [0.0, 1.0]
    - [-1.0, 0.0]
    C:
    - [1.0, 0.0]
  timing:
    interval: [0.2, 1.0]
    max_dropouts: 0
    max_delay: 0.0
  goal:
    decay_rate: 0.2
    scale: {x1: 0.1, x2: 5.0}
  noise:
    process:
    - [0.0, 0.0]
    - [0.0, 1.0]
    measurement:
    - [1.0]
  relaxation: adaptive
update_law: between samples xhat' = A xhat; at a sample xhat+ = xhat + L (y - C xhat); after an outage, L is the
  last of the sensor's recovery whose above is below the gap just ended
gains:
  L:
  - [0.8049760872176432]
  - [0.3326451156936274]
  recovery:
    sample:
    - above: 1.01
      L:
      - [0.64713]
      - [0.17255]
    - above: 1.52
      L:
      - [0.72446]
      - [0.034797]
    - above: 2.28
      L:
      - [0.76703]
      - [-0.26602]
    - above: 3.41
      L:
      - [0.83294]
      - [0.14876]
    - above: 5.12
      L:
      - [0.87925]
      - [0.043799]
    - above: 7.67
      L:
      - [0.91374]
      - [-0.015784]
    - above: 25.9
      L:
      - [0.97022]
      - [0.1675]
    - above: 38.9
      L:
      - [0.98024]
      - [0.060464]
    - above: 58.3
      L:
      - [0.98561]
      - [0.28627]
    - above: 87.4
      L:
      - [0.99073]
      - [0.19377]
    - above: 132.0
      L:
      - [0.99398]
      - [0.083231]
    - above: 197.0
      L:
      - [0.99591]
      - [0.14208]
    - above: 295.0
      L:
      - [0.9973]
      - [0.088295]
    - above: 443.0
      L:
      - [0.99819]
      - [-0.069051]
    - above: 996.0
      L:
      - [0.99917]
      - [0.19439]
    - above: 2240.0
      L:
      - [0.99964]
      - [0.059648]
certificate:
  for_scaled_overshoot:
    P:
    - [2663.9663420874604, -132.41171871424095]
    - [-132.41171871424095, 226.96583435925416]
  for_noise:
    decay_rate: 0.3888
    P:
    - [1.3305502799645468, -0.21662260907613462]
    - [-0.21662260907613462, 0.5242110749724352]
    bounds_covariance: true
  P:
  - [18.441288291711, -1.498393056096948]
  - [-1.498393056096948, 2.973305925686236]
  std:
  - states: [0, 1]
    P:
    - [1.4852265036417789, -0.3066151853949567]
    - [-0.3066151853949567, 0.7887690888537651]
    extra_noise: [6.887323658899085e-08, 1.3191886188987604e-07]
guarantee:
  decay_rate: 0.52
  overshoot: 3.3
  scaled_overshoot: 77.3
  assumptions: []
  error_variance: 2.91
  std: {x1: 1.316, x2: 1.21}
provenance: {version: 0.2.0, proposed_by: 'convex program (adaptive, CLARABEL)'}
