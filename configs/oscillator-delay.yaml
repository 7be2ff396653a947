# Guarro, Ferrante, Sanfelice, Example 5.2 with synchronised clocks.
# Once a late sample has arrived, the error equals that of an observer with no delay.
kind: sporadic
plant:
  A: [[0, 1], [-1, 0]]
  C: [[1, 0]]
  states: [position, velocity]
timing:
  interval: [0.2, 1.0]
  max_delay: 0.2
gains:
  L: [[1.0097], [0.6015]]
simulation:
  duration: 8
  delay: 0.2
  observers: [compensating, undelayed]
  lyapunov: true
