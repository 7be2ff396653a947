# Agents that each see part of x' = A x, and hear their neighbours on their own timers, with no common clock.
kind: intermittent-network
plant:
  A: [[0, 1, 0], [-1, 0, 0], [0, 0, 0]]
  states: [position, velocity, level]
agents:
  mast: {C: [[1, 0, 0]]}
  buoy: {C: [[0, 0, 1]], interval: [0.1, 0.3]}   # a timer of its own
graph:
  edges: [[mast, buoy], [buoy, mast]]   # [sender, receiver] or [sender, receiver, weight]
timing:
  interval: [0.2, 0.4]     # shortest and longest gap between one agent's events
  # clock_skew: 0.05       # timers run up to 5% fast or slow
  # timer_error: 0.02      # and are set up to this much outside their interval
  # max_dropouts: 1        # most updates an agent loses in a row
goal:
  decay_rate: 0.2          # or `fastest`
# share_measurements: false   # neighbours send estimates only
# proof: wirtinger         # or corners, or riccati
