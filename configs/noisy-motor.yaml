# A motor whose load is coupled and released with no signal. Both sensors err by up to 0.1% of a signal near 1.
kind: switched
states: [current, speed]
modes:
  idle: {A: [[-2, -1], [1, -0.2]], B: [[2], [0]], C: [[1, 0], [0, 1]]}
  loaded: {A: [[-2, -1], [1, -2]], B: [[2], [0]], C: [[1, 0], [0, 1]]}
transitions:
  - {from: idle, to: loaded}
  - {from: loaded, to: idle}
timing: {min_dwell: 4}
bounds: {process: 0.001, measurement: 0.001}
detection: {delay: 0.4, state_bound: 1.8, input_bound: 1.1}
goal: {decay_rate: 1}
simulation:
  duration: 14
  input: 1 + 0.1 * sin(t)
  switches: [{at: 2, to: loaded}, {at: 6, to: idle}, {at: 10, to: loaded}]
