# Wang, Pan, Guay, Section IV: each agent steers a follower that tracks the plant, with the published gains.
kind: sampled-network
plant:
  A: &plant [[0, 0.1, 0], [-0.1, 0, 0], [0, 0, 0.1]]
agents:
  a1: {C: [[1, 0, 0]], follower: &follower {A: *plant, B: [[0], [1], [1]]}}
  a2: {C: [[0, 1, 0]], follower: *follower}
  a3: {C: [[0, 0, 1]], follower: *follower}
  a4: {follower: *follower}
  a5: {follower: *follower}
graph:
  edges: [[a2, a1], [a3, a1], [a3, a2], [a4, a3], [a5, a3], [a1, a4], [a1, a5]]
timing:
  interval: [0, 0.0789]
gains:
  gamma: 0.4
  L:
    a1: [[2], [4], [0]]
    a2: [[-4], [2], [0]]
    a3: [[0], [0], [2.5]]
  feedback:                # u = K_xi xi + K_x xhat; K_x = -K_xi follows from the regulator equations
    a1: &feedback {K_xi: [[22.6, 46.7, -49.5]]}
    a2: *feedback
    a3: *feedback
    a4: *feedback
    a5: *feedback
simulation:
  duration: 50
  initial_state: [1, 2, 3]
