# Tran, Bernard, Marconi, Example 2, with no jump output, for their Kalman-like observer (16).
kind: hybrid
plant:
  F: [[0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 0, -2], [0, 0, 2, 0]]
  J: [[0, 0, 1, 0], [0, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
  Hc: [[1, 0, 0, 0]]
timing:
  interval: [0.3, 1.2]
method: kalman
