format: obsdesign-gains/1
kind: switched
spec:
  kind: switched
  modes:
    first:
      A:
      - [-0.5, -1.0, 0.0]
      - [4.0, 0.0, -4.0]
      - [0.0, 0.5, -0.5]
      B:
      - [2.0]
      - [0.0]
      - [0.0]
      C:
      - [1.0, 0.0, 0.0]
      - [0.0, 0.0, 1.0]
    second:
      A:
      - [-0.5, -1.78, 0.0]
      - [4.0, 0.0, -4.0]
      - [0.0, 0.5, -0.5]
      B:
      - [2.67]
      - [0.0]
      - [0.0]
      C:
      - [1.0, 0.0, 0.0]
      - [0.0, 0.0, 1.0]
    third:
      A:
      - [-0.5, -4.0, 0.0]
      - [4.0, 0.0, -4.0]
      - [0.0, 0.5, -0.5]
      B:
      - [4.0]
      - [0.0]
      - [0.0]
      C:
      - [1.0, 0.0, 0.0]
      - [0.0, 0.0, 1.0]
  transitions:
  - {from: first, to: second, output: shift}
  - {from: second, to: third, output: shift}
  - {from: third, to: second, output: shift}
  - {from: second, to: first, output: shift}
  states: [gearbox_speed, shaft_torque, wheel_speed]
  outputs: [gearbox_sensor, wheel_sensor]
  inputs: [drive_torque]
  input_labels_measured: true
  timing: {min_dwell: 2.0}
  detection: {delay: 0.02, threshold: 1.0e-07, state_bound: 2.0, input_bound: 0.6, error_bound: 0.5}
  goal: {decay_rate: 1.0}
  simulation:
    duration: 12.0
    initial_state: [0.3, 0.4, 0.3]
    input: [0.5 + 0.1 * sin(t)]
    switches:
    - {at: 1.0, to: second}
    - {at: 3.5, to: third}
    - {at: 6.0, to: second}
    - {at: 9.0, to: first}
update_law: xhat' = A_q xhat + B_q u + L_q (y - C_q xhat), with q the first mode of the automaton's state; the automaton
  starts in its first state and follows `next` at each event; an event `label+j` is the label together with |C_j
  z_j - y| <= threshold, where z_j' = A_j z_j + B_j u + signatures_j (y - C_j z_j)
gains:
  L:
    first:
    - [1.0794834974345058, -3.75779899177537]
    - [2.4528402623110037, 3.7040558661801617]
    - [0.06891094173135281, 0.9266667716394208]
    second:
    - [1.886321605388021, -2.4688288847289757]
    - [0.7544892158112038, 3.3900032071565662]
    - [0.04288477046149062, 1.2258132438818885]
    third:
    - [1.851793929578418, -3.5263471360334693]
    - [-1.6283951551017186, 5.435334311530249]
    - [-0.29630184737604065, 1.3791678314368796]
  signatures:
    first:
    - [5959.650725985287, -2391.8926480797404]
    - [-8181552.00579671, 8218914.733911711]
    - [-1191.199996472283, 4773.790345662658]
    second:
    - [6365.847582655122, -2811.2941225734776]
    - [-5380047.061179608, 5429064.33852404]
    - [-783.4625115693804, 4367.59348901907]
  automaton:
  - modes: [first, second, third]
    next: {shift: 1, shift+first: 2, shift+second: 3}
  - modes: [third]
    next: {shift+second: 3}
  - modes: [first]
    next: {shift+second: 3}
  - modes: [second]
    next: {shift: 1, shift+first: 2}
certificate:
  P:
  - [0.7532776225863536, 0.2345724747736948, -1.0455027758296322]
  - [0.2345724747736948, 0.7172495101808163, -0.9682947935576208]
  - [-1.0455027758296322, -0.9682947935576208, 8.315753820607613]
  signatures:
    first:
      P:
      - [13251.714865063634, 7.085206930407021, -13555.63373839137]
      - [7.085206930407021, 0.003884175454459659, -7.443194799344805]
      - [-13555.63373839137, -7.443194799344805, 14438.474334559878]
      decay_rate: 2776.6420905182995
    second:
      P:
      - [20397.64493522638, 16.605943798825905, -21042.091380604194]
      - [16.605943798825905, 0.013749030656987678, -17.409828738841018]
      - [-21042.091380604194, -17.409828738841018, 22278.55827568284]
      decay_rate: 2776.6420905355276
guarantee:
  decay_rate: 1.0
  overshoot: 4.23
  assumptions: ['t counts from when the mode is known for good, which takes at most 1 event', 'each switch is detected,
      and rightly, within 0.02', '|x| <= 2.0 and |u| <= 0.6 at all times']
  events_until_known: 1
  error_bound: 0.152
  largest_delay: 0.064
provenance: {version: 0.1.0, proposed_by: 'convex program (one P, CLARABEL)', source: ../driveline.yaml}
