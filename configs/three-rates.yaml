# Position, speed and acceleration, each from its own sensor at its own rate.
kind: sporadic
method: fixed
plant:
  A: [[0, 1, 0], [0, 0, 1], [0, 0, 0]]
  states: [position, speed, acceleration]
sensors:
  gps: {C: [[1, 0, 0]], interval: [0.8, 2.0], noise: 4}
  wheel: {C: [[0, 1, 0]], interval: [0.08, 0.2], noise: 0.01}
  imu: {C: [[0, 0, 1]], interval: [0.02, 0.04], noise: 0.04}
noise:
  process: [0, 0, 1]
