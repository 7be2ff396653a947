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
  - [4.999816322999606, 1.7488123501498145, -1.4107284416740637, 0.06758799165629303]
  - [1.7488123501498145, 5.178961659750082, -0.9548182293694265, -0.5509617980064666]
  - [-1.4107284416740637, -0.9548182293694265, 1.8493118703391722, -0.3171209406879922]
  - [0.06758799165629303, -0.5509617980064666, -0.3171209406879922, 1.4863717121486084]
  R:
    a1:
    - [2.091913561476857, -1.6320415505385466]
    - [-1.6320415505385466, 3.261063175779215]
    a2:
    - [2.1476522586163584, -0.6762574590068926]
    - [-0.6762574590068926, 0.6153260646787293]
  S:
    a1:
    - [1.478802697843031e-06, -1.5996876149871442e-07]
    - [-1.5996876149871442e-07, 1.611094350391485e-06]
    a2:
    - [24.695565426328926, -7.8144563018771205]
    - [-7.8144563018771205, 2.4727421076419054]
  slack: 0.02
guarantee:
  decay_rate: 0.2151
  overshoot: 10.2
  assumptions: []
  measurement_noise_gain: 74.6
  communication_noise_gain: 46.9
provenance: {version: 0.1.0, proposed_by: 'convex program (Wirtinger, CLARABEL)', source: ../planar-pair-timer-error.yaml}
