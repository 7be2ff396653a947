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
    interval: [0.1, 0.4]
    max_dropouts: 0
    clock_skew: 0.0
    timer_error: 0.0
  share_measurements: true
  method: all-to-all
  proof: auto
update_law: xhat_i' = A xhat_i + eta_i and eta_i' = h_i eta_i, from eta_i = 0; at agent i's own events eta_i+ =
  sum_k K_ik (y_k - C_k xhat_k) + gamma sum_k a_ik (xhat_k - xhat_i)
gains:
  gamma: 0.43749999999999994
  h: {a1: 0.0, a2: 0.0}
  K:
    a1:
      a1:
      - [0.23010070119022757]
      - [0.15316192496074102]
      a2:
      - [0.04640813284471716]
      - [0.45389560375870003]
    a2:
      a1:
      - [0.4538956037562978]
      - [-0.046408132850544084]
      a2:
      - [-0.15316192497000658]
      - [0.2301007011871006]
certificate:
  form: wirtinger
  P:
  - [1.0090075820814484, 0.01176541033348023, -0.011042565930170127, -3.1190542789434828e-12]
  - [0.01176541033348023, 1.0289048954619915, 9.250536799463467e-12, -0.011042565944360178]
  - [-0.011042565930170127, 9.250536799463467e-12, 1.0289048954450353, -0.01176541033306112]
  - [-3.1190542789434828e-12, -0.011042565944360178, -0.01176541033306112, 1.0090075820864428]
  R:
    a1:
    - [0.13837239438703353, -0.016073069528344485]
    - [-0.016073069528344485, 0.3581372875115039]
    a2:
    - [0.35813728749562934, 0.01607306953217409]
    - [0.01607306953217409, 0.13837239437738325]
  S:
    a1:
    - [0.1846896950663003, -0.5246344851588645]
    - [-0.5246344851588645, 1.4903052744007304]
    a2:
    - [1.4903052742305958, 0.5246344850800679]
    - [0.5246344850800679, 0.18468969503193897]
  slack: 0.2
guarantee:
  decay_rate: 0.125
  overshoot: 1.71
  assumptions: []
  measurement_noise_gain: 10.5
  communication_noise_gain: 5.53
provenance: {version: 0.1.0, proposed_by: 'Corollary 3.13 of Li, Phillips and Sanfelice; convex program (Wirtinger,
    CLARABEL)', source: ../planar-pair-all-to-all.yaml}
