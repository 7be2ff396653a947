format: obsdesign-gains/1
kind: sporadic
spec:
  kind: sporadic
  plant:
    A:
    - [0.0, 0.0, 1.0, 0.0]
    - [0.0, 0.0, 0.0, 1.0]
    - [-2.0, 1.0, -1.0, 0.0]
    - [2.0, -2.0, 0.0, -2.0]
    states: [position1, position2, velocity1, velocity2]
    C:
    - [1.0, 0.0, 0.0, 0.0]
  timing:
    interval: [0.2, 3.0]
    max_dropouts: 0
    max_delay: 0.0
  goal: {decay_rate: fastest}
  relaxation: adaptive
update_law: between samples xhat' = A xhat; at a sample xhat+ = xhat + L (y - C xhat)
gains:
  L:
  - [1.0000087488691856]
  - [1.772195189215688]
  - [-0.6285881541650213]
  - [-1.1309281135979559]
certificate:
  P:
  - [9.915162605927492, -0.054410439220367444, -0.011550507851747209, -0.030239043544581137]
  - [-0.054410439220367444, 0.7556071830188757, 0.7279909363381768, 0.7429218666098507]
  - [-0.011550507851747209, 0.7279909363381768, 0.7488915650143362, 0.7258606767187258]
  - [-0.030239043544581137, 0.7429218666098507, 0.7258606767187258, 0.745687410710678]
guarantee:
  decay_rate: 0.676
  overshoot: 37.6
  assumptions: []
provenance: {version: 0.1.0, proposed_by: 'convex program (adaptive, CLARABEL)', source: ../mass-spring.yaml}
