# Tran, Bernard, Marconi, Example 2 as printed: the jump output and the jump map both show x3.
kind: hybrid
plant:
  F: [[0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 0, -2], [0, 0, 2, 0]]
  J: [[0, 0, 1, 0], [0, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
  Hc: [[1, 0, 0, 0]]
  Hd: [[0, 0, 1, 0]]
timing:
  interval: [0.3, 1.2]
method: decomposition
lmi: reduced
