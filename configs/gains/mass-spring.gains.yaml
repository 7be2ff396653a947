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
  - [0.999999999988995]
  - [1.7694047383192368]
  - [-0.6389237104872777]
  - [-1.1304810271050834]
certificate:
  P:
  - [0.6600948542164142, -0.056556406134580725, -0.05655615525117757, -0.056556264337614966]
  - [-0.056556406134580725, 1.3032485183693188, 1.3032483625651643, 1.303248417709535]
  - [-0.05655615525117757, 1.3032483625651643, 1.3032484904095232, 1.3032483235686627]
  - [-0.056556264337614966, 1.303248417709535, 1.3032483235686627, 1.3032484076594624]
guarantee:
  decay_rate: 0.66
  overshoot: 9730.0
  assumptions: []
provenance: {version: 0.1.0, proposed_by: 'convex program (adaptive, CLARABEL)', source: ../mass-spring.yaml}
