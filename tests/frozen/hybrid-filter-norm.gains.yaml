format: obsdesign-gains/2
kind: hybrid
spec:
  kind: hybrid
  plant:
    F:
    - [0.0, 0.0]
    - [0.0, 0.0]
    J:
    - [1.0, 1.0]
    - [0.0, 1.0]
    Hc:
    - [1.0, 0.0]
  timing:
    interval: [0.5, 1.0]
  method: kkl
  relaxation: adaptive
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
  - [1.0]
  - [0.0]
  D_no:
  - [0.0]
  - [1.0]
  lambda: 20.4
  P0:
  - [0.9999999999999998]
  Rc:
  - [0.04901960784313726]
  gamma: 0.204
  A:
  - [0.3]
  B_o:
  - [1.0]
  T0:
  - [1.0651896037494673]
certificate:
  filter_norm:
  - [1.0163156183670081]
guarantee:
  decay_rate: 0.1
  overshoot: 14.0
  assumptions: []
provenance: {version: 0.2.0, proposed_by: lambda from the enclosure of T}
