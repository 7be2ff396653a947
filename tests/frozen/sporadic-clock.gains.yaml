format: obsdesign-gains/2
kind: sporadic
spec:
  kind: sporadic
  plant:
    A:
    - [0.0, 1.0]
    - [-1.0, 0.0]
    states: [position, velocity]
    C:
    - [1.0, 0.0]
  timing:
    interval: [0.2, 1.0]
    max_dropouts: 0
    max_delay: 0.2
    clock:
      offset: 0.0
      drift: 0.001
      sync: {period: 3.0, link_delay: 0.5, residence: 0.5}
  bounds:
    state: [2.0]
  relaxation: adaptive
  simulation:
    duration: 30.0
    delay: 0.2
    observers: [compensating, undelayed]
    noise: false
update_law: between samples xhat' = A xhat; at a sample xhat+ = xhat + L (y - C xhat); a sample's age is the observer's
  clock less its stamp, or 0 if that is negative; a late sample is applied at its time stamp, and the estimate is
  run forward again
gains:
  L:
  - [1.0097]
  - [0.6015]
certificate:
  P:
  - [8830.851592572371, 12.17589113973686]
  - [12.17589113973686, 6.570944229584501]
  late:
    P:
    - [3682.4112008032166, -17.574883278314193]
    - [-17.574883278314193, 6.007269502704933]
    growth: 0.05541
  peak:
  - terms:
    - rate: 0.0
      share: {sample: 0.16583916473504956}
      measurement:
        sample: [1.0]
      bound:
        states: [0, 1]
        P:
        - [3404.479289034741, -859.2031256215545]
        - [-859.2031256215545, 1403.415554425198]
        extra_noise: [2.855472713415741e-11, 5.255742613918345e-11]
guarantee:
  decay_rate: 0.7342
  overshoot: 6.63
  assumptions: [t counts from the first sample taken after the first exchange of timing.clock, an exchange takes
      as long in each direction, 'the clock does not drift, for every figure but the peaks', the state stays within
      bounds.state]
  peak: {position: 0.03043, velocity: 0.02911}
provenance: {version: 0.1.0}
