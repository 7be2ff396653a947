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
  - [4.2996706393064, 1.6766597975145305, -1.101634662062299, -0.03638338846451709]
  - [1.6766597975145305, 5.414458877416527, -0.9449624031527627, -0.5856835813685823]
  - [-1.101634662062299, -0.9449624031527627, 1.7166526283229255, -0.2724053381072325]
  - [-0.03638338846451709, -0.5856835813685823, -0.2724053381072325, 1.4801218248660493]
  R:
    a1:
    - [0.3915600627630511, -0.6599390669344818]
    - [-0.6599390669344818, 2.6581205123755987]
    a2:
    - [0.28756516022729167, -0.10703916277195559]
    - [-0.10703916277195559, 0.25449701979119443]
  S:
    a1:
    - [12.206208240716467, -19.22214598793809]
    - [-19.22214598793809, 30.270736485064397]
    a2:
    - [14.404754263096512, -5.362280872501267]
    - [-5.362280872501267, 1.9961508687964669]
  slack: 0.02
guarantee:
  decay_rate: 0.2576
  overshoot: 6.26
  assumptions: []
  measurement_noise_gain: 32.0
  communication_noise_gain: 15.9
provenance: {version: 0.1.0, proposed_by: 'convex program (Wirtinger, CLARABEL)', source: ../planar-pair-published.yaml}
