# Li, Phillips, Sanfelice, Example 5.2, with neighbours that send their estimates but no measurements.
kind: intermittent-network
plant:
  A: [[0.1, 0, 0], [0, 0.1, 0], [0, 0, 0.1]]
agents:
  a1: {C: [[1, 0, 0]], interval: [0.1, 0.3]}
  a2: {C: [[0, 1, 0]], interval: [0.3, 0.6]}
  a3: {C: [[0, 0, 1]], interval: [0.2, 0.5]}
graph:
  edges: [[a2, a1], [a3, a2], [a1, a3]]
share_measurements: false
gains:
  gamma: 0.7
  h: {a1: -2.1, a2: -2.1, a3: -2.1}
  K:
    a1: {a1: [[2.5], [0], [0]]}
    a2: {a2: [[0], [3], [0]]}
    a3: {a3: [[0], [0], [2.5]]}
