format: obsdesign-gains/3
kind: switched
spec:
  kind: switched
  modes:
    forward:
      A:
      - [0.0, 1.0]
      - [0.0, 1.0]
      C:
      - [1.0, 0.0]
    reverse:
      A:
      - [0.0, -1.0]
      - [0.0, 1.0]
      C:
      - [1.0, 0.0]
    start:
      A:
      - [1.0, 0.0]
      - [0.0, 1.0]
      C:
      - [1.0, 0.0]
  transitions:
  - {from: forward, to: reverse, output: r}
  - {from: reverse, to: forward, output: f}
  - {from: start, to: forward, output: go}
  input_labels_measured: true
  timing: {min_dwell: 0.5}
  goal: {decay_rate: 0.5}
update_law: xhat' = A_q xhat + B_q u + L_q (y - C_q xhat), with q the first mode of the automaton's state; the automaton
  starts in its first state and follows `next` at each event
gains:
  L:
    forward:
    - [4.203420627651427]
    - [27.075585541070456]
    reverse:
    - [4.203420627651273]
    - [-27.07558554104798]
    start:
    - [4.061552812808831]
    - [0.0]
  automaton:
  - modes: [forward, reverse, start]
    next: {f: 1, go: 1, r: 2}
  - modes: [forward]
    next: {r: 2}
  - modes: [reverse]
    next: {f: 1}
certificate:
  P_of:
    forward:
    - [29.043648894016158, -1.8505330650489111]
    - [-1.8505330650489111, 1.123216044448427]
    reverse:
    - [29.04364889402079, 1.8505330650501068]
    - [1.8505330650501068, 1.12321604444885]
guarantee:
  decay_rate: 0.623
  overshoot: 5.51
  assumptions: ['t counts from when the mode is known for good, which takes at most 1 event']
  events_until_known: 1
provenance: {version: 0.2.0, proposed_by: 'convex program (one P per mode, CLARABEL)'}
