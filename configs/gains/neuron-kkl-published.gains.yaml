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
  d/dt S = F_no + F_n S - S F_o; the extra states w obey the same with zero rows in F, u_c, D_o and F_no, and with
  F_n and D_no standing for diag(F_n, 0) and diag(D_no, I), so that S has one row for each row of A; Te = (T, G)
  is square, where the columns of G are orthonormal and orthogonal to T, and inv(Te) = (pinv(T), G') stacked; at
  the start T = T0, Pi = P0, S = inv(Te) B_o and w = 0; at a jump T+ = (gamma A T + (B_d H_dno + B_o J_ono) E) pinv(J_no
  E), where E = exp(F_n * flow length) without the padding, H_dno = Hd D_no, and J_ono and J_no are the blocks of
  J from z_no to z_o and to z_no; then Pi = P0, S = inv(Te+) B_o, and (xhat, w)+ = (J xhat + u_d, 0) + diag(D_no,
  I) inv(Te+) (B_d (y_d - Hd xhat) + gamma A G w), with the G from before the jump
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
