format: obsdesign-gains/2
kind: hybrid
spec:
  kind: hybrid
  plant:
    F:
    - [5.0, -1.0, 0.0, 0.0]
    - [0.004, -0.02, 0.0, 0.0]
    - [0.0, 0.0, 0.0, 0.0]
    - [0.0, 0.0, 0.0, 0.0]
    J:
    - [0.0, 0.0, 1.0, 0.0]
    - [0.0, 1.0, 0.0, 1.0]
    - [0.0, 0.0, 1.0, 0.0]
    - [0.0, 0.0, 0.0, 1.0]
    Hc:
    - [1.0, 0.0, 0.0, 0.0]
    states: [potential, recovery, c, d]
  timing:
    interval: [30.0, 37.0]
  goal: {decay_rate: 0.02}
  method: kkl
  relaxation: adaptive
  simulation:
    duration: 400.0
    initial_state: [-55.0, -6.0, -55.0, 4.0]
    input: [0.04*potential^2 + 150, '0', '0', '0']
    guard: [potential - 30]
update_law: xhat' = F xhat + u_c + (D_o + D_no S) inv(Pi) H' inv(Rc) (y_c - Hc xhat), where H = Hc D_o, F_o, F_no
  and F_n are the blocks of F in the basis (D_o, D_no), d/dt Pi = -lambda Pi - F_o' Pi - Pi F_o + H' inv(Rc) H and
  d/dt S = F_no + F_n S - S F_o; at a jump T+ = (gamma A T + B_d H_dno + B_o J_ono) inv(J_no), Pi = P0, S = inv(Te+)
  B_o, and (xhat, w)+ = (J xhat + u_d, 0) + D_no inv(Te+) (B_d (y_d - Hd xhat) + gamma A G w), where Te = (T, G)
  completes T to a square
gains:
  method: kkl
  D_o:
  - [1.0, 0.0]
  - [0.0, 1.0]
  - [0.0, 0.0]
  - [0.0, 0.0]
  D_no:
  - [0.0, 0.0]
  - [0.0, 0.0]
  - [1.0, 0.0]
  - [0.0, 1.0]
  lambda: 1.0
  gamma: 0.5
  A:
  - [0.1, 0.0]
  - [0.0, 0.2]
  B_o:
  - [1.0, 0.0]
  - [0.0, 1.0]
  T0:
  - [1.0, 0.0]
  - [0.0, 1.0]
certificate:
  filter_norm:
  - [1.2197305119294597, 0.0]
  - [0.0, 3.578932567743044]
guarantee:
  decay_rate: 0.054
  overshoot: 55400000.0
  assumptions: []
provenance: {version: 0.1.0, proposed_by: the user, source: ../neuron-kkl-published.yaml}
