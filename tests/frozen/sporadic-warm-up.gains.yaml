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
  noise:
    process:
    - [0.0, 0.0]
    - [0.0, 0.1]
    initial:
    - [100.0, 0.0]
    - [0.0, 100.0]
  relaxation: adaptive
update_law: between samples xhat' = A xhat; at a sample xhat+ = xhat + L (y - C xhat), with that sensor's C and
  L; after an outage, L is the last of the sensor's recovery whose above is below the gap just ended
gains:
  L:
    gps:
    - [0.4317504198373004]
    - [0.11965297133436877]
  recovery:
    gps:
    - above: 1.01
      L:
      - [0.43863]
      - [0.12565]
    - above: 1.52
      L:
      - [0.52739]
      - [0.14029]
    - above: 2.28
      L:
      - [0.64364]
      - [0.1513]
    - above: 3.41
      L:
      - [0.771]
      - [0.15106]
    - above: 5.12
      L:
      - [0.87778]
      - [0.13554]
    - above: 7.67
      L:
      - [0.9458]
      - [0.10929]
    - above: 11.6
      L:
      - [0.97872]
      - [0.082084]
    - above: 17.3
      L:
      - [0.99234]
      - [0.058937]
    - above: 25.9
      L:
      - [0.99743]
      - [0.041075]
    - above: 38.9
      L:
      - [0.99917]
      - [0.028191]
    - above: 58.3
      L:
      - [0.99974]
      - [0.019164]
    - above: 87.4
      L:
      - [0.99992]
      - [0.012875]
    - above: 132.0
      L:
      - [0.99998]
      - [0.0086726]
    - above: 197.0
      L:
      - [0.99999]
      - [0.0058289]
    - above: 295.0
      L:
      - [1.0]
      - [0.0038989]
    - above: 443.0
      L:
      - [1.0]
      - [0.0026065]
    - above: 664.0
      L:
      - [1.0]
      - [0.0017409]
    - above: 996.0
      L:
      - [1.0]
      - [0.0011584]
    - above: 1500.0
      L:
      - [1.0]
      - [0.00077463]
    - above: 2240.0
      L:
      - [1.0]
      - [0.00051726]
certificate:
  decay:
  - states: [0, 1]
    decay_rate: 0.2727
    P:
    - [4.933878773843818, -6.171403039965056]
    - [-6.171403039965056, 22.886191596647432]
  std:
  - states: [0, 1]
    P:
    - [1.0039237614718326, -1.5398421554942563]
    - [-1.5398421554942563, 5.555649138520475]
    extra_noise: [1.7205268792820244e-07, 3.103587569046216e-08]
guarantee:
  decay_rate: 0.2727
  overshoot: 5.1
  assumptions: []
  std: {position: 1.748, speed: 0.6443}
  warm_up: 16.4
provenance: {version: 0.2.0, proposed_by: gains of the Kalman filter on slow timings}
