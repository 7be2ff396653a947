format: obsdesign-gains/2
kind: sporadic
spec:
  kind: sporadic
  plant:
    A:
    - [0.0]
    C:
    - [1.0]
  timing:
    interval: [0.0, 1.0]
    max_dropouts: 0
    max_delay: 0.0
  method: kalman
  noise:
    process:
    - [1.0]
    measurement:
    - [1.0]
  relaxation: adaptive
update_law: between samples xhat' = A xhat and P' = A P + P A^T + W, from P = P0, where W is noise.process; at a
  sample L = P C^T inv(C P C^T + R), xhat+ = xhat + L (y - C xhat) and P+ = (I - L C) P, where R is noise.measurement
gains:
  P0:
  - [17000.0]
certificate:
  std:
  - states: [0]
    P:
    - [1.6078254922115465]
    extra_noise: [6.119148409583665e-08]
    holdoff: 0.01
guarantee:
  assumptions: []
  std: {x1: 1.281}
provenance: {version: 0.2.0, proposed_by: bounds on the Kalman filter}
