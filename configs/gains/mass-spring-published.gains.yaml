format: obsdesign-gains/1
kind: sporadic
spec:
  kind: sporadic
  plant:
    A:
    - [0.0, 0.0, 1.0, 0.0]
    - [0.0, 0.0, 0.0, 1.0]
    - [-2.0, 1.0, -1.0, 0.0]
    - [2.0, -2.0, 0.0, -2.0]
    C:
    - [1.0, 0.0, 0.0, 0.0]
  timing:
    interval: [0.2, 3.0]
    max_dropouts: 0
    max_delay: 0.0
  relaxation: adaptive
update_law: between samples xhat' = A xhat; at a sample xhat+ = xhat + L (y - C xhat)
gains:
  L:
  - [1.0]
  - [-0.9433]
  - [-0.6773]
  - [1.6274]
certificate:
  P:
  - [4473.320316017089, 129.23349409730008, 102.65508260716895, 91.05819671584835]
  - [129.23349409730008, 344.11708781951444, 276.43018740228604, 245.6863123413191]
  - [102.65508260716895, 276.43018740228604, 224.84229997209505, 199.08717198234584]
  - [91.05819671584835, 245.6863123413191, 199.08717198234584, 178.0872097850587]
guarantee:
  decay_rate: 0.536
  overshoot: 28.7
  assumptions: []
provenance: {version: 0.1.0, proposed_by: first-order descent, source: ../mass-spring-published.yaml}
