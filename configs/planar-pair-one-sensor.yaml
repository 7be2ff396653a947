# Li, Phillips, Sanfelice, Example 5.3, after agent 1 has lost its sensor. The other gains are unchanged.
kind: intermittent-network
plant:
  A: [[0, -1], [1, 0]]
agents:
  a1: {}
  a2: {C: [[0, 1]]}
graph:
  edges: [[a1, a2], [a2, a1]]
timing:
  interval: [0.1, 0.2]
gains:
  gamma: 0.1
  h: {a1: 0, a2: 0}
  K:
    a1: {a2: [[0.2], [0.2]]}
    a2: {a2: [[0.1], [0.5]]}
