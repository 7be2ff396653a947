# Guarro, Ferrante, Sanfelice, Example 5.2 with mismatched clocks.
# The error does not converge until a sender-receiver exchange has set the observer's clock.
kind: sporadic
plant:
  A: [[0, 1], [-1, 0]]
  C: [[1, 0]]
  states: [position, velocity]
timing:
  interval: [0.2, 1.0]
  max_delay: 0.2
  clock:
    offset: 10
    sync: {period: 3, link_delay: 0.5, residence: 0.5}
gains:
  L: [[1.0097], [0.6015]]
simulation:
  duration: 15
  delay: 0.2
  observers: [compensating, undelayed]
