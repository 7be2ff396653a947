# Li, Phillips, Sanfelice, Example 5.6. Each update is lost with probability 0.4, which no bound on dropouts covers.
# Simulate it with --runs 20. The paper's runs diverge above a rate of 0.6.
kind: intermittent-network
plant:
  A: [[0, -1, 0], [1, 0, 0], [0, 0, 0]]
agents:
  a1: {C: [[1, 1, 0]]}
  a2: {C: [[0, 0, 1]]}
graph:
  edges: [[a1, a2], [a2, a1]]
timing:
  interval: [0.2, 0.4]
gains:
  gamma: 0.4
  h: {a1: 0, a2: 0}
  K:
    a1: {a1: [[0.5], [0.2], [0.1]], a2: [[0.2], [0.2], [0.5]]}
    a2: {a1: [[-0.2], [-0.3], [-0.3]], a2: [[0.1], [0.5], [-0.2]]}
simulation:
  duration: 60
  initial_state: [1, 1, 1]
  initial_estimate: [1, 0, 6]
  dropout_rate: 0.4
