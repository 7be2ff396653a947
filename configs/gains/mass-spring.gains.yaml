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
  - [1.0000137699534137]
  - [1.7718189772550157]
  - [-0.6277801126009965]
  - [-1.1312317889035681]
certificate:
  P:
  - [45703.719405399635, 0.5855648202688569, 15.769088530814752, 8.707196943982082]
  - [0.5855648202688569, 9.8241045544216, 4.693937257849422, 6.292344054191393]
  - [15.769088530814752, 4.693937257849422, 9.897510965282232, 3.420641940662189]
  - [8.707196943982082, 6.292344054191393, 3.420641940662189, 6.04037075570622]
guarantee:
  decay_rate: 0.6757
  overshoot: 4.77
  assumptions: []
provenance: {version: 0.1.0, proposed_by: 'convex program (adaptive, CLARABEL)', source: ../mass-spring.yaml}
