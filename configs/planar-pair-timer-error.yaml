# Li, Phillips, Sanfelice, Example 5.5. The proof covers timers set up to 0.17 off; the simulation sets them 0.6 late.
kind: intermittent-network
plant:
  A: [[0, -1], [1, 0]]
agents:
  a1: {C: [[1, 0]]}
  a2: {C: [[0, 1]]}
graph:
  edges: [[a1, a2], [a2, a1]]
timing:
  interval: 0.2
  timer_error: 0.17
gains:
  gamma: 0.1
  h: {a1: 0, a2: 0}
  K:
    a1: {a1: [[0.5], [0.2]], a2: [[0.2], [0.2]]}
    a2: {a1: [[-0.2], [-0.3]], a2: [[0.1], [0.5]]}
simulation:
  duration: 30
  initial_state: [2, 2]
  initial_estimate: [15, 5]
  timer_error: 0.6
