format: obsdesign-gains/1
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
  method: decomposition
  relaxation: adaptive
  simulation:
    duration: 400.0
    initial_state: [-55.0, -6.0, -55.0, 4.0]
    input: [0.04*potential^2 + 150, '0', '0', '0']
    guard: [potential - 30]
update_law: xhat' = F xhat + u_c + (D_o + D_no S) inv(Pi) H' inv(Rc) (y_c - Hc xhat), where H = Hc D_o, F_o, F_no
  and F_n are the blocks of F in the basis (D_o, D_no), d/dt Pi = -lambda Pi - F_o' Pi - Pi F_o + H' inv(Rc) H and
  d/dt S = F_no + F_n S - S F_o; at a jump xhat+ = J xhat + u_d + D_no L_d_no(flow length) (y_d - Hd xhat), Pi =
  P0, S = K_no
gains:
  method: decomposition
  D_o:
  - [4.0, 0.0]
  - [0.0, 0.25]
  - [0.0, 0.0]
  - [0.0, 0.0]
  D_no:
  - [0.0, 0.0]
  - [0.0, 0.0]
  - [4.0, 0.0]
  - [0.0, 0.25]
  lambda: 0.237
  P0:
  - [0.023147873214763436, 0.00027517109739596624]
  - [0.00027517109739596624, 0.00017460095012434413]
  Rc:
  - [67.51054852320675]
  K_no:
  - [0.9178540004618918, 0.0]
  - [0.0, 0.9178539501618601]
certificate:
  P:
  - [8869.40212966616, -0.429405869393917, -8868.397569110282, 0.41270908866296563]
  - [-0.429405869393917, 254.05335930288166, 0.42238495609767507, -253.4088019567595]
  - [-8868.397569110282, 0.42238495609767507, 8869.394733640656, -0.4054783413915948]
  - [0.41270908866296563, -253.4088019567595, -0.4054783413915948, 254.7660093084438]
guarantee:
  decay_rate: 0.0574
  overshoot: 16.7
  assumptions: []
provenance: {version: 0.1.0, proposed_by: 'convex program (adaptive, CLARABEL)', source: ../neuron.yaml}
