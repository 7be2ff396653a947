# Li, Phillips, Sanfelice, Example 5.3 at gaps up to 0.4, designed by the inequality of Corollary 3.13.
kind: intermittent-network
plant:
  A: [[0, -1], [1, 0]]
agents:
  a1: {C: [[1, 0]]}
  a2: {C: [[0, 1]]}
graph:
  edges: [[a1, a2], [a2, a1]]
timing:
  interval: [0.1, 0.4]
method: all-to-all
