format: obsdesign-gains/1
kind: intermittent-network
spec:
  plant:
    A:
    - [0.0, -1.0]
    - [1.0, 0.0]
  agents:
    a1: {}
    a2:
      C:
      - [0.0, 1.0]
  graph:
    edges:
    - [a1, a2]
    - [a2, a1]
    directed: true
  kind: intermittent-network
  timing:
    interval: [0.1, 0.2]
    max_dropouts: 0
    clock_skew: 0.0
    timer_error: 0.0
  share_measurements: true
  method: descent
  proof: auto
update_law: xhat_i' = A xhat_i + eta_i and eta_i' = h_i eta_i, from eta_i = 0; at agent i's own events eta_i+ =
  sum_k K_ik (y_k - C_k xhat_k) + gamma sum_k a_ik (xhat_k - xhat_i)
gains:
  gamma: 0.1
  h: {a1: 0.0, a2: 0.0}
  K:
    a1:
      a2:
      - [0.2]
      - [0.2]
    a2:
      a2:
      - [0.1]
      - [0.5]
certificate:
  form: wirtinger
  P:
  - [2.000566506594753, 0.05966191535992164, -1.7382499330942183, -0.19503869145669547]
  - [0.05966191535992164, 1.7677817809593417, 0.11722976106497195, -1.0557105690428397]
  - [-1.7382499330942183, 0.11722976106497195, 4.669884453458943, -0.6266217590856649]
  - [-0.19503869145669547, -1.0557105690428397, -0.6266217590856649, 3.215811784468721]
  R:
    a1:
    - [1.565022298699663, -0.5822012144260871]
    - [-0.5822012144260871, 1.5167619163387214]
    a2:
    - [0.6384197716870353, -0.0183394528442264]
    - [-0.0183394528442264, 0.12703910803072935]
  S:
    a1:
    - [1.5407916968215797e-06, -1.0193980123193502e-06]
    - [-1.0193980123193502e-06, 1.3413853000211708e-06]
    a2:
    - [0.18268887571847425, -0.8227141110259006]
    - [-0.8227141110259006, 3.7049889943394834]
  slack: 0.02
guarantee:
  decay_rate: 0.08451
  overshoot: 5.96
  assumptions: []
  measurement_noise_gain: 42.5
  communication_noise_gain: 33.8
provenance: {version: 0.1.0, proposed_by: 'convex program (Wirtinger, CLARABEL)', source: ../planar-pair-one-sensor.yaml}
