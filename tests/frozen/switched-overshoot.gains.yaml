format: obsdesign-gains/2
kind: switched
spec:
  kind: switched
  modes:
    a:
      A:
      - [-1.0, 1.0]
      - [1.0, 0.0]
      C:
      - [1.0, 0.0]
    b:
      A:
      - [1.0, 2.0]
      - [0.0, -1.0]
      C:
      - [1.0, 0.0]
  transitions:
  - {from: a, to: b, output: up}
  - {from: b, to: a, output: down}
  input_labels_measured: true
  timing: {min_dwell: 2.0}
  detection: {delay: 0.05, state_bound: 2.0}
  goal: {decay_rate: 0.5}
update_law: xhat' = A_q xhat + B_q u + L_q (y - C_q xhat), with q the first mode of the automaton's state; the automaton
  starts in its first state and follows `next` at each event
gains:
  L:
    a:
    - [1.3872436404874724]
    - [2.6313516803831147]
    b:
    - [2.6550242544104585]
    - [2.041765310431588]
  automaton:
  - modes: [a, b]
    next: {down: 1, up: 2}
  - modes: [a]
    next: {up: 2}
  - modes: [b]
    next: {down: 1}
certificate:
  for_overshoot:
    P_of:
      a:
      - [2.1368412249624633, -0.8750003817531039]
      - [-0.8750003817531039, 1.6748910623411613]
      b:
      - [2.1638744107564554, -0.2607829732736111]
      - [-0.2607829732736111, 1.898003381474315]
  P:
  - [2.2059570916217126, -1.154092150496844]
  - [-1.154092150496844, 2.3028471244231636]
guarantee:
  decay_rate: 0.5
  overshoot: 1.71
  assumptions: ['t counts from when the mode is known for good, which takes at most 1 event', 'each switch is detected,
      and rightly, within 0.05', '|x| <= 2.0 at all times']
  events_until_known: 1
  error_bound: 0.729
provenance: {version: 0.2.0, proposed_by: 'convex program (one P, CLARABEL)'}
