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
    C:
    - [1.0, 0.0, 0.0, 0.0]
  timing:
    interval: [0.2, 3.0]
    max_dropouts: 0
    max_delay: 0.0
  relaxation: adaptive
update_law: between samples xhat' = A xhat; at a sample xhat+ = xhat + L (y - C xhat)
gains:
  L:
  - [1.0]
  - [-0.9433]
  - [-0.6773]
  - [1.6274]
certificate:
  P:
  - [0.18137963096304116, 0.2734755267877607, 0.23268947461612854, 0.20523196716141803]
  - [0.2734755267877607, 1.0666734857864613, 0.9242162951250942, 0.8484850302939068]
  - [0.23268947461612854, 0.9242162951250942, 0.8096743865498199, 0.7459412828371423]
  - [0.20523196716141803, 0.8484850302939068, 0.7459412828371423, 0.6927517675785855]
guarantee:
  decay_rate: 0.536
  overshoot: 44.4
  assumptions: []
provenance: {version: 0.1.0, proposed_by: first-order descent, source: ../mass-spring-published.yaml}
