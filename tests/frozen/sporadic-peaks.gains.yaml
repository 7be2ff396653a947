format: obsdesign-gains/2
kind: sporadic
spec:
  kind: sporadic
  plant:
    A:
    - [0.0, 1.0]
    - [-1.0, 0.0]
    states: [position, speed]
    tolerance:
      A:
      - [0.0, 0.0]
      - [0.1, 0.0]
    C:
    - [1.0, 0.0]
  timing:
    interval: [0.2, 1.0]
    max_dropouts: 0
    max_delay: 0.0
  bounds:
    measurement: [0.05]
    state: [1.0, 1.0]
  relaxation: adaptive
update_law: between samples xhat' = A xhat; at a sample xhat+ = xhat + L (y - C xhat)
gains:
  L:
  - [0.8]
  - [0.4]
certificate:
  P:
  - [1.0000240726502787, -0.10478366091769575]
  - [-0.10478366091769575, 0.14920674162790815]
  peak:
  - terms:
    - rate: 0.30671335005054196
      process: [0.0, 0.0, 0.0, 1.0]
      share: {sample: 0.07680436588323301}
      measurement:
        sample: [1.0]
      last_sample: true
      bound:
        states: [0, 1]
        P:
        - [38.87854251536091, -6.733781691691469]
        - [-6.733781691691469, 12.768679431003527]
        extra_noise: [2.511203389958584e-09, 5.314152227670134e-09]
guarantee:
  decay_rate: 0.647
  overshoot: 5.33
  assumptions: ['the model is exact, for every figure but the peaks', the state stays within bounds.state]
  peak: {position: 0.3345, speed: 0.3006}
provenance: {version: 0.1.0, proposed_by: first-order descent}
