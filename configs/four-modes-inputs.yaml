# An automaton with the observers that Balluchi et al. describe for their Figure 3; the dynamics are ours.
# With `input_labels_measured: false` the mode is never known from the labels.
kind: switched
modes:
  q1: {A: [[0, 1], [-1, -0.1]], B: [[0], [1]], C: [[1, 0]]}
  q2: {A: [[0, 1], [-9, -0.2]], B: [[0], [2]], C: [[1, 0]]}
  q3: {A: [[0, 1], [2, -0.5]], B: [[0], [1]], C: [[1, 0]]}
  q4: {A: [[0, 1], [-4, 0.3]], B: [[0], [0.5]], C: [[1, 0]]}
transitions:
  - {from: q1, to: q2, output: a, input: "0"}
  - {from: q1, to: q4, output: a, input: "1"}
  - {from: q2, to: q3, output: b}
  - {from: q4, to: q3, output: b}
  - {from: q3, to: q2, output: a, input: "0"}
  - {from: q3, to: q4, output: a, input: "1"}
timing:
  min_dwell: 1.0
goal:
  decay_rate: 0.5
