# Li, Phillips, Sanfelice, Remark 3.14: the ring of Example 5.2, designed and proven on every corner of the timer box.
kind: intermittent-network
plant:
  A: [[0.1, 0, 0], [0, 0.1, 0], [0, 0, 0.1]]
agents:
  a1: {C: [[1, 0, 0]], interval: [0.1, 0.3]}
  a2: {C: [[0, 1, 0]], interval: [0.3, 0.6]}
  a3: {C: [[0, 0, 1]], interval: [0.2, 0.5]}
graph:
  edges: [[a2, a1], [a3, a2], [a1, a3]]
method: finsler
proof: corners
