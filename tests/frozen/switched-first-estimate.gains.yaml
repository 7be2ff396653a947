format: obsdesign-gains/3
kind: switched
spec:
  kind: switched
  modes:
    idle:
      A:
      - [-2.0, -1.0]
      - [1.0, -0.2]
      B:
      - [2.0]
      - [0.0]
      C:
      - [1.0, 0.0]
      - [0.0, 1.0]
    loaded:
      A:
      - [-2.0, -1.0]
      - [1.0, -2.0]
      B:
      - [2.0]
      - [0.0]
      C:
      - [1.0, 0.0]
      - [0.0, 1.0]
  transitions:
  - {from: idle, to: loaded}
  - {from: loaded, to: idle}
  states: [current, speed]
  input_labels_measured: true
  timing: {min_dwell: 4.0}
  bounds:
    process: [0.001]
    measurement: [0.001]
  detection: {delay: 0.4, state_bound: 1.8, input_bound: 1.1}
  goal: {decay_rate: 1.0}
update_law: xhat' = A_q xhat + B_q u + L_q (y - C_q xhat), with q the first mode of the automaton's state; the automaton
  starts in its first state and follows `next` at each event; an event `label+j` is the label together with |C_j
  z_j - y| <= threshold, where z_j' = A_j z_j + B_j u + signatures_j (y - C_j z_j)
gains:
  L:
    idle:
    - [-1.4167132563125894e-05, -1.4064224768858177e-05]
    - [-1.406415895274589e-05, 0.8020250033189881]
    loaded:
    - [4.482616673251849e-09, 5.789626308385964e-09]
    - [5.7896263093850565e-09, 7.97228591230742e-09]
  threshold: 0.006
  signatures:
    idle:
    - [56.48513045960417, -1.0]
    - [1.0, 46.58810436768334]
    loaded:
    - [56.48513045960417, -1.0]
    - [1.0, 44.78810436768334]
  automaton:
  - modes: [idle, loaded]
    next: {+idle: 1, +loaded: 2}
  - modes: [idle]
    next: {+loaded: 2}
  - modes: [loaded]
    next: {+idle: 1}
certificate:
  P:
  - [1.0000000008061456, 8.206312871451242e-11]
  - [8.206312871451242e-11, 1.0000000006830427]
  signatures:
    idle:
      P:
      - [1.4285714285714295, 0.0]
      - [0.0, 5.000000000000001]
      decay_rate: 42.109293930915015
    loaded:
      P:
      - [1.4285714285714286, 0.0]
      - [0.0, 5.000000000000001]
      decay_rate: 42.10929393091501
guarantee:
  decay_rate: 1.0
  overshoot: 1.03
  assumptions: ['t counts from when the mode is known for good, which takes at most 1 event', the disturbances and
      the outputs' errors are within `bounds` at all times, the first estimate is within 3.6 of x, 'each switch
      is detected, and rightly, within 0.4', '|x| <= 1.8 and |u| <= 1.1 at all times']
  events_until_known: 1
  error_bound: 1.35
  noticed:
  - signature: idle
    mode: loaded
    N:
    - [0.0, 0.0, 0.0]
    - [0.0, -0.0384713171077575, 0.0]
    level: 0.0122
    slope: 0.00175
    radius: 2.109502310972899
  - signature: loaded
    mode: idle
    N:
    - [0.0, 0.0, 0.0]
    - [0.0, 0.03847131710775751, 0.0]
    level: 0.0121
    slope: 0.00175
    radius: 2.109502310972899
provenance: {version: 0.2.0, proposed_by: 'convex program (one P, CLARABEL)'}
