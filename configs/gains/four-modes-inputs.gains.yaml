format: obsdesign-gains/1
kind: switched
spec:
  kind: switched
  modes:
    q1:
      A:
      - [0.0, 1.0]
      - [-1.0, -0.1]
      B:
      - [0.0]
      - [1.0]
      C:
      - [1.0, 0.0]
    q2:
      A:
      - [0.0, 1.0]
      - [-9.0, -0.2]
      B:
      - [0.0]
      - [2.0]
      C:
      - [1.0, 0.0]
    q3:
      A:
      - [0.0, 1.0]
      - [2.0, -0.5]
      B:
      - [0.0]
      - [1.0]
      C:
      - [1.0, 0.0]
    q4:
      A:
      - [0.0, 1.0]
      - [-4.0, 0.3]
      B:
      - [0.0]
      - [0.5]
      C:
      - [1.0, 0.0]
  transitions:
  - {from: q1, to: q2, output: a, input: '0'}
  - {from: q1, to: q4, output: a, input: '1'}
  - {from: q2, to: q3, output: b}
  - {from: q4, to: q3, output: b}
  - {from: q3, to: q2, output: a, input: '0'}
  - {from: q3, to: q4, output: a, input: '1'}
  input_labels_measured: true
  timing: {min_dwell: 1.0}
  goal: {decay_rate: 0.5}
update_law: xhat' = A_q xhat + B_q u + L_q (y - C_q xhat), with q the first mode of the automaton's state; the automaton
  starts in its first state and follows `next` at each event
gains:
  L:
    q1:
    - [1.7076727526942415]
    - [6.26824033620775]
    q2:
    - [1.3360518038589644]
    - [1.095262938154228]
    q3:
    - [2.0020690527021676]
    - [7.1053258030746544]
    q4:
    - [1.3022000122580908]
    - [5.686173220045755]
  automaton:
  - modes: [q1, q2, q3, q4]
    next: {a/0: 1, a/1: 2, b: 3}
  - modes: [q2]
    next: {b: 3}
  - modes: [q4]
    next: {b: 3}
  - modes: [q3]
    next: {a/0: 1, a/1: 2}
certificate:
  P:
  - [4.201988394113032, -0.3475276385574007]
  - [-0.3475276385574007, 0.43381305523166835]
guarantee:
  decay_rate: 0.5
  overshoot: 3.32
  assumptions: ['t counts from when the mode is known for good, which takes at most 1 event']
  events_until_known: 1
provenance: {version: 0.1.0, proposed_by: 'convex program (one P, CLARABEL)', source: ../four-modes-inputs.yaml}
