# Li, Phillips, Sanfelice, Example 5.4. The proof covers a skew of 20%; the simulation runs the timers at half speed.
# The paper's runs diverge once simulation.clock_skew passes 0.77.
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
  clock_skew: 0.2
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
  clock_skew: 0.5
