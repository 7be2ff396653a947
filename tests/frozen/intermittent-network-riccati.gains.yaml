format: obsdesign-gains/2
kind: intermittent-network
spec:
  plant:
    A:
    - [0.0]
  agents:
    a:
      C:
      - [1.0]
    b: {}
  graph:
    edges:
    - [a, b]
    - [b, a]
    directed: true
  kind: intermittent-network
  timing:
    interval: [0.1, 0.2]
    max_dropouts: 0
    clock_skew: 0.0
    timer_error: 0.0
  goal: {decay_rate: 0.2}
  share_measurements: true
  method: descent
  proof: riccati
update_law: xhat_i' = A xhat_i + eta_i and eta_i' = h_i eta_i, from eta_i = 0; at agent i's own events eta_i+ =
  sum_k K_ik (y_k - C_k xhat_k) + gamma sum_k a_ik (xhat_k - xhat_i)
gains:
  gamma: 1.9557658757750422
  h: {a: -1.2403512851044414, b: -0.5734586702836499}
  K:
    a:
      a:
      - [1.0495443177579817]
    b:
      a:
      - [0.7643417719891316]
certificate:
  for_noise:
    decay_rate: 0.2
    form: riccati
    P:
    - [0.10474836794727654, -0.08126385666642442]
    - [-0.08126385666642442, 0.11066376379607187]
    R:
      a:
      - [0.008000000000000002]
      b:
      - [0.008000000000000002]
    S:
      a:
      - [2.5492919574820678e-05]
      b:
      - [5.947126562236099e-05]
    slack: 0.2
  form: riccati
  P:
  - [0.11372080870855711, -0.10698102205117455]
  - [-0.10698102205117455, 0.11412575893837423]
  R:
    a:
    - [0.008000000000000002]
    b:
    - [0.008000000000000002]
  slack: 0.2
guarantee:
  decay_rate: 0.734
  overshoot: 23.3
  assumptions: []
  measurement_noise_gain: 18.3
  communication_noise_gain: 32.2
provenance: {version: 0.2.0, proposed_by: frequency-domain descent; Riccati equation}
