format: obsdesign-gains/3
kind: sporadic
spec:
  kind: sporadic
  plant:
    A:
    - [0.0, 1.0]
    - [0.0, 0.0]
    states: [position, speed]
  sensors:
    gps:
      interval: [0.5, 1.0]
      max_dropouts: 0
      max_delay: 0.0
      C:
      - [1.0, 0.0]
      noise:
      - [4.0]
  method: kalman
  noise:
    process:
    - [0.0, 0.0]
    - [0.0, 0.1]
    initial:
    - [100.0, 0.0]
    - [0.0, 100.0]
  relaxation: adaptive
update_law: between samples xhat' = A xhat and P' = A P + P A^T + W, from P = P0, where W is noise.process; at a
  sample L = P C^T inv(C P C^T + R), xhat+ = xhat + L (y - C xhat) and P+ = (I - L C) P, with that sensor's C and
  noise R
gains:
  P0:
  - [100.0, 0.0]
  - [0.0, 100.0]
certificate:
  std:
  - states: [0, 1]
    P:
    - [1.0039421301241902, -1.5398451144844445]
    - [-1.5398451144844445, 5.555633030457486]
    extra_noise: [1.7204954933725227e-07, 3.10357289461512e-08]
  warm_up:
  - states: [0, 1]
    decay_rate: 0.526
    P:
    - [0.37661649842530354, -0.195359440741008]
    - [-0.195359440741008, 0.3786158645184431]
    extra_noise: [3.5308774725059605e-07, 3.4409833710460806e-07]
  - states: [0, 1]
    decay_rate: 0.24
    P:
    - [0.5655506238951262, -0.6202724615332192]
    - [-0.6202724615332192, 1.883654477279916]
    extra_noise: [2.7361417362223366e-07, 8.10912742636767e-08]
  - states: [0, 1]
    decay_rate: 0.0978
    P:
    - [0.7675121852098234, -1.0773476741766856]
    - [-1.0773476741766856, 3.7793545734424066]
    extra_noise: [2.157543369190446e-07, 4.350909661766751e-08]
  - states: [0, 1]
    decay_rate: 0.0301
    P:
    - [0.9178699917983353, -1.3797326313128297]
    - [-1.3797326313128297, 4.968736007177715]
    extra_noise: [1.8571330205002847e-07, 3.419701816359885e-08]
guarantee:
  assumptions: []
  std: {position: 1.748, speed: 0.6443}
  warm_up: 21.1
provenance: {version: 0.2.0, proposed_by: bounds on the Kalman filter}
