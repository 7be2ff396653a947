# Li, Phillips, Sanfelice, Example 5.1, with the sensors as the paper prints them: swapped. `verify` refutes it.
kind: intermittent-network
plant:
  A: [[0, -1, 0], [1, 0, 0], [0, 0, 0]]
agents:
  a1: {C: [[0, 0, 1]]}
  a2: {C: [[1, 1, 0]]}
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
