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
  timing:
    interval: [0.3, 1.2]
  method: kkl
  relaxation: adaptive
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
  lambda: 50.8
  P0:
  - [0.9992261978457349, 0.019654574718336017]
  - [0.019654574718336017, 0.0007738021542651975]
  Rc:
  - [0.01968503937007874]
  gamma: 0.204
  A:
  - [0.3, 0.0]
  - [1.0, 0.3]
  B_o:
  - [1.0, 0.0]
  - [0.0, 0.0]
  T0:
  - [1.000586558382262, 0.061348083645766986]
  - [-0.010588949780034478, 0.20473350703721]
certificate:
  filter_norm:
  - [1.2066029420555602, 0.05528128023447384]
  - [0.05528128023447384, 1.0163181035663404]
guarantee:
  decay_rate: 0.0834
  overshoot: 14600000.0
  assumptions: []
provenance: {version: 0.1.0, proposed_by: lambda from the enclosure of T, source: ../hidden-oscillator-kkl.yaml}
