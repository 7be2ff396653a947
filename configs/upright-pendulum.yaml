# An unstable plant: a slow camera sees the angle, a gyro the rate.
kind: sporadic
method: fixed
plant:
  A: [[0, 1], [19.6, -0.1]]
  states: [angle, rate]
sensors:
  camera: {C: [[1, 0]], interval: [0.03, 0.15], noise: 0.0001}
  gyro: {C: [[0, 1]], interval: [0.01, 0.03], noise: 0.01}
noise:
  process: [0, 0.1]
