format: obsdesign-gains/1
kind: intermittent-network
spec:
  plant:
    A:
    - [0.0, -1.0]
    - [1.0, 0.0]
  agents:
    a1:
      C:
      - [1.0, 0.0]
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
    interval: [0.2, 0.2]
    max_dropouts: 0
    clock_skew: 0.0
    timer_error: 0.17
  share_measurements: true
  method: descent
  proof: auto
  simulation:
    duration: 30.0
    initial_state: [2.0, 2.0]
    initial_estimate: [15.0, 5.0]
    measurement_noise: 0.0
    communication_noise: 0.0
    dropout_rate: 0.0
    timer_error: 0.6
update_law: xhat_i' = A xhat_i + eta_i and eta_i' = h_i eta_i, from eta_i = 0; at agent i's own events eta_i+ =
  sum_k K_ik (y_k - C_k xhat_k) + gamma sum_k a_ik (xhat_k - xhat_i)
gains:
  gamma: 0.1
  h: {a1: 0.0, a2: 0.0}
  K:
    a1:
      a1:
      - [0.5]
      - [0.2]
      a2:
      - [0.2]
      - [0.2]
    a2:
      a1:
      - [-0.2]
      - [-0.3]
      a2:
      - [0.1]
      - [0.5]
certificate:
  form: wirtinger
  P:
  - [4.543037299544518, 1.5988018145892193, -1.249740074480229, -0.007182148111864432]
  - [1.5988018145892193, 4.8232814657085, -0.8542597620453758, -0.5277552659193794]
  - [-1.249740074480229, -0.8542597620453758, 1.7901456953107613, -0.29974842946556146]
  - [-0.007182148111864432, -0.5277552659193794, -0.29974842946556146, 1.4719548747055253]
  R:
    a1:
    - [1.5102038759935041, -1.2009480971332156]
    - [-1.2009480971332156, 2.9611166056691363]
    a2:
    - [1.2927802545335298, -0.4217889325668961]
    - [-0.4217889325668961, 0.5444421219235378]
  S:
    a1:
    - [1.174229887188682, -1.8851167298608702]
    - [-1.8851167298608702, 3.0263842973629753]
    a2:
    - [18.61175685085745, -6.262856064060194]
    - [-6.262856064060194, 2.1074525532247947]
  slack: 0.02
guarantee:
  decay_rate: 0.2139
  overshoot: 8.76
  assumptions: []
  measurement_noise_gain: 69.8
  communication_noise_gain: 40.2
provenance: {version: 0.1.0, proposed_by: 'convex program (Wirtinger, CLARABEL)', source: ../planar-pair-timer-error.yaml}
