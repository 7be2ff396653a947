format: obsdesign-gains/2
kind: switched
spec:
  kind: switched
  modes:
    filling:
      A:
      - [0.0, 1.0]
      - [0.0, -1.0]
      B:
      - [0.0]
      - [1.0]
      C:
      - [0.0, 1.0]
    draining:
      A:
      - [0.0, -1.0]
      - [0.0, -1.0]
      B:
      - [0.0]
      - [1.0]
      C:
      - [0.0, 1.0]
  transitions:
  - from: filling
    to: draining
    output: high
    guard: [level - 2]
  - from: draining
    to: filling
    output: low
    guard: [1 - level]
  states: [level, flow]
  input_labels_measured: true
  use_guards: true
  timing: {min_dwell: 0.5, max_dwell: 5.0}
  goal: {decay_rate: 0.2}
update_law: xhat' = A_q xhat + B_q u + L_q (y - C_q xhat), with q the first mode of the automaton's state; the automaton
  starts in its first state and follows `next` at each event; when a label ends a stay in a known mode q, xhat -=
  K[q][label] guard(xhat)
gains:
  L:
    filling:
    - [0.0]
    - [0.2830951894845298]
    draining:
    - [0.0]
    - [0.2830951894845298]
  K:
    filling:
      high:
      - [0.7106753035080449]
      - [0.0005695574992275795]
    draining:
      low:
      - [-0.7106753035080504]
      - [0.0005695575003040878]
  automaton:
  - modes: [filling, draining]
    next: {high: 1, low: 2}
  - modes: [draining]
    next: {low: 2}
  - modes: [filling]
    next: {high: 1}
certificate:
  P_of:
    filling:
    - [11.353981356407598, 2.265981727724659]
    - [2.265981727724659, 10.187966282673933]
    draining:
    - [11.353981356416552, -2.265981727712577]
    - [-2.265981727712577, 10.187966282690187]
guarantee:
  decay_rate: 0.21
  overshoot: 3.71
  assumptions: ['t counts from when the mode is known for good, which takes at most 1 event', a transition happens
      at least every 5.0, 'a labelled transition with a guard happens exactly where that guard is 0, and is reported
      at once']
  events_until_known: 1
provenance: {version: 0.1.0, proposed_by: 'convex program (one P per mode, CLARABEL)'}
