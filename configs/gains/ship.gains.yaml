format: obsdesign-gains/1
kind: sporadic
spec:
  kind: sporadic
  plant:
    A:
    - [0.0, 0.0, 1.0, 0.0]
    - [0.0, 0.0, 0.0, 1.0]
    - [0.0, 0.0, 0.0, 0.0]
    - [0.0, 0.0, 0.0, 0.0]
    states: [p_east, p_north, v_east, v_north]
    C:
    - [1.0, 0.0, 0.0, 0.0]
    - [0.0, 1.0, 0.0, 0.0]
    outputs: [east, north]
  timing:
    interval: [0.1, 11.4]
    max_dropouts: 0
    max_delay: 0.0
  noise:
    process:
    - [0.0, 0.0, 0.0, 0.0]
    - [0.0, 0.0, 0.0, 0.0]
    - [0.0, 0.0, 0.1, 0.0]
    - [0.0, 0.0, 0.0, 0.1]
    measurement:
    - [50.0, 0.0]
    - [0.0, 50.0]
  relaxation: adaptive
update_law: between samples xhat' = A xhat; at a sample xhat+ = xhat + L (y - C xhat)
gains:
  L:
  - [0.84838472037854, 0.0]
  - [0.0, 0.8483847204365376]
  - [0.060438908714870114, 0.0]
  - [0.0, 0.06043890872845429]
certificate:
  P:
  - [0.03078517287853196, 3.844313129151045e-16, -0.1015504242829896, -4.855124258371458e-15]
  - [3.844313129151045e-16, 0.03078517287051384, -4.905214530332745e-15, -0.10155042418387773]
  - [-0.1015504242829896, -4.905214530332745e-15, 1.4254694043911436, 7.507064793981796e-14]
  - [-4.855124258371458e-15, -0.10155042418387773, 7.507064793981796e-14, 1.4254694028227552]
  bounds_covariance: true
guarantee:
  decay_rate: 0.05541
  overshoot: 35.1
  assumptions: []
  error_variance: 88.5
provenance: {version: 0.1.0, proposed_by: 'convex program (adaptive, CLARABEL)', source: ../ship.yaml}
