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
  method: finsler
  proof: corners
update_law: xhat_i' = A xhat_i + eta_i and eta_i' = h_i eta_i, from eta_i = 0; at agent i's own events eta_i+ =
  sum_k K_ik (y_k - C_k xhat_k) + gamma sum_k a_ik (xhat_k - xhat_i)
gains:
  gamma: 4.385785390687481
  h: {a: -1349109.4785816027, b: -6.055854390337434}
  K:
    a:
      a:
      - [1349103.4733192706]
    b:
      a:
      - [4.384045787423371]
certificate:
  form: corners
  P:
  - [3.932603134803209, 2.6256346688540486e-05]
  - [2.6256346688540486e-05, 0.01643330223261243]
  Q:
    a:
    - [1.931477549631766e-06]
    b:
    - [0.0007480063971470592]
  delta: 10.0
guarantee:
  decay_rate: 2.12
  overshoot: 40600.0
  assumptions: []
  measurement_noise_gain: 69000.0
  communication_noise_gain: 0.225
provenance: {version: 0.2.0, proposed_by: 'Finsler LMI after Proposition 3.12 and Corollary 3.13 of Li, Phillips
    and Sanfelice; convex program (all corners, CLARABEL)'}
