# Li, Phillips, Sanfelice, Theorems 4.1 and 4.4 on Example 5.3: an inexact model, and noise on sensors and links.
kind: intermittent-network
plant:
  A: [[0, -1], [1, 0]]
  G: [[0], [1]]
  tolerance: {A: [[0, 0], [0.005, 0]]}
agents:
  a1: {C: [[1, 0]]}
  a2: {C: [[0, 1]]}
graph:
  edges: [[a1, a2], [a2, a1]]
timing:
  interval: [0.1, 0.2]
gains:
  gamma: 0.1
  h: {a1: 0, a2: 0}
  K:
    a1: {a1: [[0.5], [0.2]], a2: [[0.2], [0.2]]}
    a2: {a1: [[-0.2], [-0.3]], a2: [[0.1], [0.5]]}
bounds:
  process: 0.01
  measurement: 0.02
  state: [3, 3]
  communication: 0.01
  links:
    a2: {a1: {estimate: 0.03, measurement: 0.01}}
