# The plant of mass-spring-published.yaml, with the gain redesigned for the fastest decay.
kind: sporadic
plant:
  A: [[0, 0, 1, 0], [0, 0, 0, 1], [-2, 1, -1, 0], [2, -2, 0, -2]]
  C: [[1, 0, 0, 0]]
  states: [position1, position2, velocity1, velocity2]
timing:
  interval: [0.2, 3.0]
goal:
  decay_rate: fastest
