format: obsdesign-gains/1
kind: hybrid
spec:
  kind: hybrid
  plant:
    F:
    - [0.0, 1.0]
    - [0.0, -0.1]
    J:
    - [-1.0, 0.0]
    - [0.0, -0.8]
    Hd:
    - [1.0, 0.0]
    states: [height, speed]
  timing:
    interval: [0.0, 5.0]
  method: flow-jump
  relaxation: adaptive
  simulation:
    duration: 12.0
    initial_state: [5.0, 0.0]
    input: ['0', '-9.81']
    guard: [-height]
update_law: xhat' = F xhat + u_c + Lc (y_c - Hc xhat); at a jump xhat+ = J xhat + u_d + Ld (y_d - Hd xhat)
gains:
  method: flow-jump
  Ld:
  - [-0.990812455833777]
  - [-0.156421696129318]
certificate:
  P:
  - [4056.0118115983714, 730.798052855109]
  - [730.798052855109, 609.8468162605866]
guarantee:
  decay_rate: 0.349
  overshoot: 26.3
  assumptions: []
provenance: {version: 0.1.0, proposed_by: 'convex program (adaptive, CLARABEL)', source: ../bouncing-ball.yaml}
