format: obsdesign-gains/1
kind: intermittent-network
spec:
  plant:
    A:
    - [0.0, 1.0]
    - [-1.0, 0.0]
    states: [position, velocity]
  agents:
    mast:
      C:
      - [1.0, 0.0]
      interval: [0.1, 0.2]
    drone: {}
  graph:
    edges:
    - [mast, drone, 1.5]
    - [drone, mast]
    directed: true
  kind: intermittent-network
  timing:
    interval: [0.1, 0.3]
    max_dropouts: 1
    clock_skew: 0.05
    timer_error: 0.01
  goal: {decay_rate: 0.1}
  share_measurements: true
  method: descent
  proof: auto
update_law: xhat_i' = A xhat_i + eta_i and eta_i' = h_i eta_i, from eta_i = 0; at agent i's own events eta_i+ =
  sum_k K_ik (y_k - C_k xhat_k) + gamma sum_k a_ik (xhat_k - xhat_i)
gains:
  gamma: 0.48409991781306366
  h: {mast: -0.29672765682063423, drone: -0.3138371962282241}
  K:
    mast:
      mast:
      - [1.336294552969897]
      - [0.33985259627268666]
    drone:
      mast:
      - [0.3106410860048119]
      - [0.08892291993977892]
certificate:
  form: wirtinger
  P:
  - [1.863755197777642, -0.4325951849217174, -0.19092665512356125, -0.04669641703259897]
  - [-0.4325951849217174, 1.9722953222449673, -0.3927570988395393, -0.46578555565685675]
  - [-0.19092665512356125, -0.3927570988395393, 1.671548601926144, 0.04365112653589849]
  - [-0.04669641703259897, -0.46578555565685675, 0.04365112653589849, 1.5741937934849037]
  R:
    mast:
    - [0.18429781479325685, -0.10390598522593464]
    - [-0.10390598522593464, 0.5742685918040048]
    drone:
    - [1.066758437789604, 0.20334218392225137]
    - [0.20334218392225137, 0.8553481939744322]
  S:
    mast:
    - [0.17894219608523515, -0.36628027940534974]
    - [-0.36628027940534974, 0.7497683702915675]
    drone:
    - [0.2805033609244939, -0.2161281400501072]
    - [-0.2161281400501072, 0.16653377558858667]
  slack: 0.2
guarantee:
  decay_rate: 0.1
  overshoot: 3.63
  assumptions: []
  measurement_noise_gain: 16.3
  communication_noise_gain: 17.9
provenance: {version: 0.1.0, proposed_by: 'frequency-domain descent; convex program (Wirtinger, CLARABEL)'}
