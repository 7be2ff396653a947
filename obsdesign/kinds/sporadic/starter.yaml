# A linear plant x' = A x + B u whose output y = C x + D u is sampled at irregular times.
kind: sporadic
plant:
  A: [[0, 1], [-1, 0]]
  C: [[1, 0]]
  states: [position, velocity]
  # B: [[0], [1]]          # known inputs
  # dt: 0.01               # A and B are those of one step of this length
timing:
  interval: [0.2, 1.0]     # shortest and longest gap between samples; one number if periodic
  max_delay: 0.2           # longest delivery delay
  # max_dropouts: 1        # most samples lost in a row
goal:
  decay_rate: 0.5          # |error| shrinks like exp(-0.5 t); or `fastest`
  # std: {position: 0.5}   # largest standard deviation of a state's error; needs noise
# noise:                   # least error covariance instead
#   process: [[0, 0], [0, 0.1]]
#   measurement: [[0.01]]
# bounds: {process: [0, 0.1], measurement: 0.02}   # largest disturbances, for a bound on each error
# relaxation: adaptive     # or polytopic, or grid
# gain_steps: 4            # a gain that depends on the gap just ended
# gains:                   # your own gain, for `verify` and `limit`
#   L: [[1.0], [0.6]]      # or poles: [-2, -3]
# method: kalman           # the Kalman filter in place of fixed gains; needs noise, and no decay_rate
# sensors:                 # several sensors, in place of plant.C, timing and noise.measurement
#   camera: {C: [[1, 0]], interval: [0.2, 1.0], noise: 0.01}
#   tacho: {C: [[0, 1]], interval: [0.02, 0.05], noise: 0.04}
