kind: sporadic
plant:                     # x' = A x + B u, in metres and seconds
  A: [[0, 1, 0, 0], [0, 0, -1, 0], [0, 0, 0, 0], [0, 0, 0, 0]]
  B: [0, 1, 0, 0]
  states: [height, climb, accel_bias, baro_bias]
  inputs: [accel]
sensors:                   # y = C x, the shortest and longest gap, and the noise's variance
  baro: {C: [1, 0, 0, 1], interval: [40 ms, 100 ms], noise: 0.25}
  gps: {C: [1, 0, 0, 0], interval: [200 ms, 1 s], noise: 4}
noise:
  process: [0, 0.04, 0.0001, 0.01]    # the variance that each state gains per second
