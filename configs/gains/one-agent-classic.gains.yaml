format: obsdesign-gains/1
kind: sampled-network
spec:
  plant:
    A:
    - [0.0, 1.0]
    - [0.0, -0.1]
  agents:
    a1:
      C:
      - [3.75, 11.5]
  graph:
    edges: []
    directed: true
  kind: sampled-network
  timing:
    interval: [0.0, 1.0]
    max_dropouts: 0
  method: exact
update_law: xhat_i' = A xhat_i + L_i (y_i - C_i xhat_i)(t_k) + gamma M_i sum_j a_ij (xhat_j - xhat_i)(t_k), with
  t_k the latest sample, and no correction before the first
gains:
  gamma: 0.0
  L:
    a1:
    - [0.0]
    - [0.1]
  M:
    a1:
    - [0.0, 0.0]
    - [0.0, 0.0]
certificate:
  P:
  - [4.914157636047117, 7.714994647585096]
  - [7.714994647585096, 16.20662884661323]
guarantee:
  decay_rate: 0.4294
  overshoot: 9.38
  assumptions: []
provenance: {version: 0.1.0, proposed_by: first-order descent by blocks, source: ../one-agent-classic.yaml}
