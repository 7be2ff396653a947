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
  - [0.9999999995963752, 0.0]
  - [0.14260911723958364, 0.0]
certificate:
  P:
  - [10.059573730315579, 0.0013656314636827952, -9.990009433408842, -3.363189759612902e-10]
  - [0.0013656314636827952, 5.365938953566894e-05, -2.0419910947089977e-17, 1.9108178205880088e-19]
  - [-9.990009433408842, -2.0419910947089977e-17, 9.998933523594868, -0.06257724837617457]
  - [-3.363189759612902e-10, 1.9108178205880088e-19, -0.06257724837617457, 0.4388025807782394]
guarantee:
  decay_rate: 0.1477
  overshoot: 13200.0
  assumptions: []
provenance: {version: 0.1.0, proposed_by: 'convex program (adaptive, CLARABEL)', source: ../hidden-oscillator.yaml}
