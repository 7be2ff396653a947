# A plant that flows, x' = F x + u_c with output Hc x, and jumps at known times, x+ = J x + u_d with output Hd x.
kind: hybrid
plant:
  F: [[0, 1], [0, -0.1]]   # a ball with drag; gravity is the known input u_c
  J: [[-1, 0], [0, -0.8]]
  Hd: [[1, 0]]             # its height is known at impacts only
  # Hc: [[1, 0]]           # an output during flows
  states: [height, speed]
timing:
  interval: [0, 5]         # shortest and longest flow; the longest may be inf
# method: flow-jump        # or decomposition, kalman, kkl; left out, the first that works
# goal:
#   decay_rate: 0.02       # or `fastest`
simulation:
  initial_state: [5, 0]
  input: [0, -9.81]
  guard: -height           # the plant jumps when this rises through 0
  duration: 10
