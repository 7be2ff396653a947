format: obsdesign-gains/2
kind: sporadic
spec:
  kind: sporadic
  plant:
    A:
    - [1.0, 0.1]
    - [0.0, 1.0]
    dt: 0.1
    G:
    - [0.005]
    - [0.1]
    C:
    - [1.0, 0.0]
  timing:
    interval: [0.1, 0.2]
    max_dropouts: 0
    max_delay: 0.0
    losses: {at_most: 1, in_any: 3}
  noise:
    process:
    - [1.0]
    measurement:
    - [0.01]
  relaxation: adaptive
  gain_steps: auto
update_law: at each step xhat(k+1) = A xhat(k); at a sample xhat+ = xhat + L (y - C xhat), with the first L of by_gap
  whose up_to is not below the gap just ended, else the last; L is the filter form, which corrects the estimate
  of the same step, and A L is the predictor form; after an outage, L is the last of the sensor's recovery whose
  above is below the gap just ended
gains:
  by_gap:
  - up_to: 0.1
    L:
    - [0.4347954184157692]
    - [0.8280796328389266]
  - up_to: 0.2
    L:
    - [0.5281131320435491]
    - [0.9714801778024438]
  - up_to: 0.300001
    L:
    - [0.615052454738909]
    - [1.0595031213518427]
  - up_to: 0.4
    L:
    - [0.689930601213754]
    - [1.0994900096309277]
  recovery:
    sample:
    - above: 0.455
      L:
      - [0.82084]
      - [1.0368]
    - above: 0.682
      L:
      - [0.8982]
      - [0.94648]
    - above: 1.03
      L:
      - [0.95248]
      - [0.78595]
    - above: 1.54
      L:
      - [0.98249]
      - [0.58589]
    - above: 2.31
      L:
      - [0.99415]
      - [0.41324]
    - above: 3.46
      L:
      - [0.99816]
      - [0.28284]
    - above: 5.18
      L:
      - [0.99945]
      - [0.18943]
    - above: 7.77
      L:
      - [0.99984]
      - [0.12583]
    - above: 11.7
      L:
      - [0.99995]
      - [0.084303]
    - above: 17.5
      L:
      - [0.99999]
      - [0.056104]
    - above: 26.3
      L:
      - [1.0]
      - [0.037441]
    - above: 39.4
      L:
      - [1.0]
      - [0.025014]
    - above: 59.0
      L:
      - [1.0]
      - [0.016682]
    - above: 88.5
      L:
      - [1.0]
      - [0.011104]
    - above: 133.0
      L:
      - [1.0]
      - [0.0073863]
    - above: 200.0
      L:
      - [1.0]
      - [0.0049328]
    - above: 299.0
      L:
      - [1.0]
      - [0.0032943]
    - above: 448.0
      L:
      - [1.0]
      - [0.002197]
    - above: 672.0
      L:
      - [1.0]
      - [0.0014626]
    - above: 1010.0
      L:
      - [1.0]
      - [0.0009722]
predictor_form:
  by_gap:
  - up_to: 0.1
    L:
    - [0.5176033816996619]
    - [0.8280796328389266]
  - up_to: 0.2
    L:
    - [0.6252611498237935]
    - [0.9714801778024438]
  - up_to: 0.300001
    L:
    - [0.7210027668740933]
    - [1.0595031213518427]
  - up_to: 0.4
    L:
    - [0.7998796021768468]
    - [1.0994900096309277]
certificate:
  decay:
  - states: [0, 1]
    decay_rate: 1.44
    window: 3
    by_debt:
    - - [0.4878524744875218, -0.061591668828006596]
      - [-0.061591668828006596, 0.04138780451415877]
    - - [0.3901403195064343, -0.057611306758673375]
      - [-0.057611306758673375, 0.04202343374087934]
  std:
  - states: [0, 1]
    extra_noise: [1.7366636753651303e-10, 1.1664503256789283e-09]
    window: 3
    by_debt:
    - - [259.6779078529234, -53.46676560794588]
      - [-53.46676560794588, 32.2399582518255]
    - - [223.04701228572105, -51.14718817392478]
      - [-51.14718817392478, 32.48711643832249]
guarantee:
  decay_rate: 1.44
  overshoot: 7.93
  assumptions: [the error is taken at the plant's steps]
  std: {x1: 0.1528, x2: 0.2958}
provenance: {version: 0.1.0, proposed_by: the Kalman filter's gains for a usual gap of 0.2}
