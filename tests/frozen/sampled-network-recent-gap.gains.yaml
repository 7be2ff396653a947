format: obsdesign-gains/2
kind: sampled-network
spec:
  plant:
    A:
    - [0.0, 1.0]
    - [0.0, 0.0]
  agents:
    a:
      C:
      - [1.0, 0.0]
  graph:
    edges: []
    directed: true
  kind: sampled-network
  timing:
    interval: [0.2, 1.9]
    max_dropouts: 0
  method: exact
update_law: xhat_i' = A xhat_i + L_i (y_i - C_i xhat_i)(t_k) + gamma M_i sum_j a_ij (xhat_j - xhat_i)(t_k), with
  t_k the latest sample, and no correction before the first
gains:
  gamma: 0.0
  L:
    a:
    - [0.3]
    - [0.3]
  M:
    a:
    - [0.0, 0.0]
    - [0.0, 0.0]
certificate:
  by_recent_gap:
    cuts: [0.7666666666666666, 1.3333333333333333]
    P:
    - - [1.5017358662467337, -1.4187230399663746]
      - [-1.4187230399663746, 5.177359072852689]
    - - [1.5022375782589497, -1.400021066486277]
      - [-1.400021066486277, 5.559936416744968]
    - - [1.5398281517246029, -1.4783255629790748]
      - [-1.4783255629790748, 5.058238077861722]
guarantee:
  decay_rate: 0.00257
  overshoot: 2.46
  assumptions: []
provenance: {version: 0.2.0, proposed_by: a P for each recent gap}
