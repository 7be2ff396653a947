# A plant with one model x' = A x + B u, y = C x per mode. The mode is not measured; labels on transitions are.
kind: switched
states: [position, speed]
modes:
  free: {A: [[0, 1], [-1, -0.1]], B: [[0], [1]], C: [[1, 0]]}
  loaded: {A: [[0, 1], [-4, -0.4]], B: [[0], [0.5]], C: [[1, 0]]}
transitions:               # one with no output is silent; `input: name` is a measured command
  - {from: free, to: loaded, output: grab}
  - {from: loaded, to: free, output: release}
timing:
  min_dwell: 1.0           # the shortest stay in a mode; leave it out for arbitrary switching
goal:
  decay_rate: 0.5          # or `fastest`
# detection:               # where labels come late, or signatures must stand in for them
#   delay: 0.05            # each switch is found within this time
#   threshold: 1e-8        # a residual below this marks its mode
#   state_bound: 2         # bounds on |x| and |u|
#   input_bound: 1
