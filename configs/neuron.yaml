# Tran, Bernard, Marconi, Example 4: a spiking neuron with unknown reset constants c and d.
kind: hybrid
plant:
  F: [[5, -1, 0, 0], [0.004, -0.02, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]]
  J: [[0, 0, 1, 0], [0, 1, 0, 1], [0, 0, 1, 0], [0, 0, 0, 1]]
  Hc: [[1, 0, 0, 0]]
  states: [potential, recovery, c, d]
timing:
  interval: [30, 37]
method: decomposition
simulation:
  initial_state: [-55, -6, -55, 4]
  input: [0.04*potential^2 + 150, 0, 0, 0]
  guard: potential - 30
  duration: 400
