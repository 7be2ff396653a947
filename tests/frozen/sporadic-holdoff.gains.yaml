format: obsdesign-gains/2
kind: sporadic
spec:
  kind: sporadic
  plant:
    A:
    - [0.0, 1.0]
    - [0.0, 0.0]
    C:
    - [1.0, 0.0]
  timing:
    interval: [0.0, 10.0]
    max_dropouts: 0
    max_delay: 0.0
  noise:
    process:
    - [0.0, 0.0]
    - [0.0, 0.05]
    measurement:
    - [2.0]
  relaxation: adaptive
update_law: between samples xhat' = A xhat; at a sample xhat+ = xhat + L (y - C xhat); a sample less than its sensor's
  holdoff after that sensor's last used sample is ignored
gains:
  L:
  - [0.9916542618519879]
  - [0.12313446317710938]
  holdoff: {sample: 0.1}
certificate:
  decay:
  - states: [0, 1]
    decay_rate: 0.1171
    P:
    - [0.13960394426047676, -0.006630187005064479]
    - [-0.006630187005064479, 0.07530273808402085]
  std:
  - states: [0, 1]
    P:
    - [0.5791436686872734, -0.6155754559499693]
    - [-0.6155754559499693, 4.958121156314298]
    extra_noise: [1.9504690790222043e-08, 2.2102872233094734e-09]
guarantee:
  decay_rate: 0.1171
  overshoot: 46.7
  assumptions: []
  std: {x1: 6.935, x2: 0.8608}
provenance: {version: 0.1.0, proposed_by: gains of the Kalman filter on slow timings}
