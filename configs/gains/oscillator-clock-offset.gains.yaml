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
      offset: 10.0
      drift: 0.0
      sync: {period: 3.0, link_delay: 0.5, residence: 0.5}
  relaxation: adaptive
  simulation:
    duration: 15.0
    delay: 0.2
    observers: [compensating, undelayed]
update_law: between samples xhat' = A xhat; at a sample xhat+ = xhat + L (y - C xhat); a sample's age is the observer's
  clock less its stamp, or 0 if that is negative; a late sample is applied at its time stamp, and the estimate is
  run forward again
gains:
  L:
  - [1.0097]
  - [0.6015]
certificate:
  P:
  - [857.4089005437052, -3.7800147967645317]
  - [-3.7800147967645317, 5.928334526851318]
guarantee:
  decay_rate: 0.7402
  overshoot: 6.1
  assumptions: [t counts from the first sample taken after the first exchange of timing.clock, an exchange takes
      as long in each direction]
provenance: {version: 0.1.0, proposed_by: Lyapunov equation, source: ../oscillator-clock-offset.yaml}
