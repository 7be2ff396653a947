# Tran, Bernard, Marconi, Example 5: the spiking neuron with the KKL observer.
kind: hybrid
plant:
  F: [[5, -1, 0, 0], [0.004, -0.02, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]]
  J: [[0, 0, 1, 0], [0, 1, 0, 1], [0, 0, 1, 0], [0, 0, 0, 1]]
  Hc: [[1, 0, 0, 0]]
  states: [potential, recovery, c, d]
timing:
  interval: [30, 37]
method: kkl
simulation:
  initial_state: [-55, -6, -55, 4]
  input: [0.04*potential^2 + 150, 0, 0, 0]
  guard: potential - 30
  duration: 400
