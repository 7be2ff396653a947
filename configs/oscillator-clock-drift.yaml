# Guarro, Ferrante, Sanfelice, Example 5.3: the observer's clock runs 0.1% fast.
# Repeated synchronisation keeps the clock error, and with it the estimation error, small.
kind: sporadic
plant:
  A: [[0, 1], [-1, 0]]
  C: [[1, 0]]
  states: [position, velocity]
timing:
  interval: [0.2, 1.0]
  max_delay: 0.2
  clock:
    drift: 0.001
    sync: {period: 3, link_delay: 0.5, residence: 0.5}
bounds:
  state: 2
gains:
  L: [[1.0097], [0.6015]]
simulation:
  duration: 30
  delay: 0.2
  observers: [compensating, undelayed]
  noise: false
