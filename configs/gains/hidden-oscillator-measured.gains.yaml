format: obsdesign-gains/2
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
    Hd:
    - [0.0, 0.0, 1.0, 0.0]
  timing:
    interval: [0.3, 1.2]
  method: decomposition
  relaxation: adaptive
  lmi: reduced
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
  lambda: 34.0
  P0:
  - [0.9982758620689655, 0.0293103448275862]
  - [0.0293103448275862, 0.0017241379310344823]
  Rc:
  - [0.029411764705882353]
  K_no:
  - [0.5000000048235247, 0.0]
  - [0.015533792946285511, 0.0]
  L_d_no:
  - up_to: 1.2
    L:
    - [0.4999999951759343]
    - [0.015533795062066902]
certificate:
  P:
  - [5964133104.755727, 135573.76073013496, -11928265789.052408, 41.80766302292713]
  - [135573.76073013496, 711750.5237287622, -271131.4664068221, -2.409681890732582]
  - [-11928265789.052408, -271131.4664068221, 23856531377.667046, -196.04033321824835]
  - [41.80766302292713, -2.409681890732582, -196.04033321824835, 674.1163697492062]
guarantee:
  decay_rate: 0.236
  overshoot: 38.5
  assumptions: []
provenance: {version: 0.1.0, proposed_by: 'convex program (reduced LMI, CLARABEL)', source: ../hidden-oscillator-measured.yaml}
