# Agents that each see part of x' = A x. All sample, and exchange estimates, at the same irregular instants.
kind: sampled-network
plant:
  A: [[0, 1, 0], [-1, 0, 0], [0, 0, 0]]
  states: [position, velocity, level]
agents:
  mast: {C: [[1, 0, 0]]}
  buoy: {C: [[0, 0, 1]]}
  relay: {}                # no sensor of its own
graph:
  edges: [[mast, buoy], [buoy, relay], [relay, mast]]   # [sender, receiver] or [sender, receiver, weight]
  # directed: false        # adds the reverse edges
timing:
  interval: [0, 0.4]       # shortest and longest gap between samples
  # max_dropouts: 1        # most sampling instants lost in a row
goal:
  decay_rate: 0.1          # or `fastest`
# method: paper            # gains by the closed forms of Wang, Pan and Guay
