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
  - [1.9767246386657562, 0.062420227915271374, -1.6770688890902368, -0.17476575642318676]
  - [0.062420227915271374, 1.7531537885974344, 0.07378150346694104, -1.0056739835050093]
  - [-1.6770688890902368, 0.07378150346694104, 4.503089416937166, -0.5882778002562787]
  - [-0.17476575642318676, -1.0056739835050093, -0.5882778002562787, 3.0759931265335125]
  R:
    a1:
    - [1.2731255507828734, -0.5906507790660878]
    - [-0.5906507790660878, 1.6982065518640066]
    a2:
    - [0.6227841130841413, -0.01827731760480315]
    - [-0.01827731760480315, 0.12142675134766703]
  S:
    a1:
    - [3.1757515604493416, -2.89554746491774]
    - [-2.89554746491774, 2.6400671779239127]
    a2:
    - [0.25220030117427905, -0.9520556588381499]
    - [-0.9520556588381499, 3.594014552163445]
  slack: 0.02
guarantee:
  decay_rate: 0.08372
  overshoot: 5.56
  assumptions: []
  measurement_noise_gain: 41.5
  communication_noise_gain: 30.7
provenance: {version: 0.1.0, proposed_by: 'convex program (Wirtinger, CLARABEL)', source: ../planar-pair-one-sensor.yaml}
