# No observer works here: after flows of length pi/2 the jumps never show x4. `design` refutes it.
kind: hybrid
plant:
  F: [[0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 0, -2], [0, 0, 2, 0]]
  J: [[0, 0, 1, 0], [0, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
  Hc: [[1, 0, 0, 0]]
timing:
  interval: [0.3, 1.7]
method: decomposition
