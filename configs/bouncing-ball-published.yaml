# The gain of Bernard and Sanfelice (Automatica 141, 2022) for the bouncing ball, for `verify` and `limit`.
kind: hybrid
plant:
  F: [[0, 1], [0, -0.1]]
  J: [[-1, 0], [0, -0.8]]
  Hd: [[1, 0]]
  states: [height, speed]
timing:
  interval: [0, 5]
method: flow-jump
gains:
  Ld: [[-1], [-0.1085]]
