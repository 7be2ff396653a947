# Tran, Bernard, Marconi, Example 5 with its own filter. The paper leaves lambda and gamma open.
kind: hybrid
plant:
  F: [[5, -1, 0, 0], [0.004, -0.02, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]]
  J: [[0, 0, 1, 0], [0, 1, 0, 1], [0, 0, 1, 0], [0, 0, 0, 1]]
  Hc: [[1, 0, 0, 0]]
  states: [potential, recovery, c, d]
timing:
  interval: [30, 37]
method: kkl
goal:
  decay_rate: 0.02
gains:
  A: [[0.1, 0], [0, 0.2]]
  B_o: [[1, 0], [0, 1]]
  T0: [[1, 0], [0, 1]]
  gamma: 0.5
  lambda: 1
simulation:
  initial_state: [-55, -6, -55, 4]
  input: [0.04*potential^2 + 150, 0, 0, 0]
  guard: potential - 30
  duration: 400
