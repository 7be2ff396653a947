# Guarro, Ferrante, Sanfelice, Example 5.1, with the gain and gaps of the authors' code.
# The printed gain, 1 - exp(-1), leaves the error the same size after a gap of 1.
# Only the observer that compensates the delay converges.
kind: sporadic
plant:
  A: [[1]]
  C: [[1]]
timing:
  interval: [0.2, 1.0]
  max_delay: 0.2
gains:
  L: [["1.1 - exp(-1)"]]
simulation:
  duration: 10
  delay: 0.2
  observers: [compensating, naive, discarding]
