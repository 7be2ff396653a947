# Tran, Bernard, Marconi, Example 1, system (19), for one axis: the gyroscope's bias from the angle at impacts.
# examples/pendulum.py runs it on each axis, and feeds the Kalman-like observer of (17) and (18) with it.
kind: hybrid
plant:
  F: [[0, -1], [0, 0]]
  J: [[1, 0], [0, 1]]
  Hd: [[1, 0]]
  states: [angle, bias]
timing:
  interval: [0.9, 1.2]
method: flow-jump
goal:
  decay_rate: 1
simulation:
  initial_state: [0.8, 0.05]
  input: [0.05 - 2.4*sin(3*t), 0]   # the gyroscope's reading
  duration: 10
