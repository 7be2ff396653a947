format: obsdesign-gains/1
kind: hybrid
spec:
  kind: hybrid
  plant:
    F:
    - [0.0, -1.0, 0.0, 0.0]
    - [1.0, 0.0, 0.0, 0.0]
    - [0.0, 0.0, 0.0, -2.0]
    - [0.0, 0.0, 2.0, 0.0]
    J:
    - [0.0, 0.0, 1.0, 0.0]
    - [0.0, 0.0, 0.0, 0.0]
    - [0.0, 0.0, 1.0, 0.0]
    - [0.0, 0.0, 0.0, 1.0]
    Hc:
    - [1.0, 0.0, 0.0, 0.0]
  timing:
    interval: [0.3, 1.2]
  method: decomposition
  relaxation: adaptive
update_law: xhat' = F xhat + u_c + (D_o + D_no S) inv(Pi) H' inv(Rc) (y_c - Hc xhat), where H = Hc D_o, F_o, F_no
  and F_n are the blocks of F in the basis (D_o, D_no), d/dt Pi = -lambda Pi - F_o' Pi - Pi F_o + H' inv(Rc) H and
  d/dt S = F_no + F_n S - S F_o; at a jump xhat+ = J xhat + u_d + D_no L_d_no(flow length) (y_d - Hd xhat), Pi =
  P0, S = K_no
gains:
  method: decomposition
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
  lambda: 50.9
  P0:
  - [0.9992292306565798, 0.01961607979004243]
  - [0.01961607979004243, 0.0007707693434201347]
  Rc:
  - [0.019646365422396856]
  K_no:
  - [0.999999999594984, 0.0]
  - [0.14260911725037562, 0.0]
certificate:
  P:
  - [426089617270.5913, -9121273.599528793, -426089616898.9583, -374.7871856734906]
  - [-9121273.599528793, 851097.7174241156, 9121286.438435543, 2.4348630410424486]
  - [-426089616898.9583, 9121286.438435543, 426089616902.0612, 118.02048274480529]
  - [-374.7871856734906, 2.4348630410424486, 118.02048274480529, 2258.2728906844336]
guarantee:
  decay_rate: 0.28
  overshoot: 89.9
  assumptions: []
provenance: {version: 0.1.0, proposed_by: 'convex program (adaptive, CLARABEL)', source: ../hidden-oscillator.yaml}
