format: obsdesign-gains/2
kind: hybrid
spec:
  kind: hybrid
  plant:
    F:
    - [0.0, 1.0, 0.0]
    - [0.0, 0.0, 0.0]
    - [0.0, 0.0, 0.0]
    J:
    - [1.0, 0.0, 1.0]
    - [0.0, 1.0, 0.0]
    - [0.0, 0.0, 1.0]
    Hc:
    - [1.0, 0.0, 0.0]
    Hd:
    - [0.0, 0.0, 1.0]
  timing:
    interval: [0.5, 1.0]
  method: decomposition
  relaxation: adaptive
update_law: xhat' = F xhat + u_c + (D_o + D_no S) inv(Pi) H' inv(Rc) (y_c - Hc xhat), where H = Hc D_o, F_o, F_no
  and F_n are the blocks of F in the basis (D_o, D_no), d/dt Pi = -lambda Pi - F_o' Pi - Pi F_o + H' inv(Rc) H and
  d/dt S = F_no + F_n S - S F_o; at a jump xhat+ = J xhat + u_d + D_no L_d_no(flow length) (y_d - Hd xhat), Pi =
  P0, S = K_no; inv(Rc) stands for inv(Rc) + weight_slope * (time since the last jump)
gains:
  method: decomposition
  D_o:
  - [1.0, 0.0]
  - [0.0, 1.0]
  - [0.0, 0.0]
  D_no:
  - [0.0]
  - [0.0]
  - [1.0]
  lambda: 30.0
  P0:
  - [2.0, 1.0]
  - [1.0, 3.0]
  Rc:
  - [0.5]
  weight_slope:
  - [1.0]
  K_no:
  - [0.0, 0.0]
  L_d_no:
  - up_to: 0.75
    L:
    - [0.9]
  - up_to: 1.0
    L:
    - [1.0]
certificate:
  P:
  - [2.667225052623152e-05, 1.3336125263115758e-05, 0.0]
  - [1.3336125263115758e-05, 4.000837578934727e-05, 0.0]
  - [0.0, 0.0, 1.0]
guarantee:
  decay_rate: 2.96
  overshoot: 3020000000.0
  assumptions: []
provenance: {version: 0.2.0, proposed_by: Lyapunov equation}
