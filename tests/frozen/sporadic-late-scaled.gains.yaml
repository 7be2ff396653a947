format: obsdesign-gains/2
kind: sporadic
spec:
  kind: sporadic
  plant:
    A:
    - [0.0, 1.0]
    - [0.0, 0.0]
    states: [position, speed]
    C:
    - [1.0, 0.0]
  timing:
    interval: [0.008, 0.012]
    max_dropouts: 0
    max_delay: 0.2
  goal:
    scale: {speed: 10.0}
  noise:
    process:
    - [0.0, 0.0]
    - [0.0, 1.0]
    measurement:
    - [0.0001]
  relaxation: adaptive
update_law: between samples xhat' = A xhat; at a sample xhat+ = xhat + L (y - C xhat); after an outage, L is the
  last of the sensor's recovery whose above is below the gap just ended; a late sample is applied at its time stamp,
  and the estimate is run forward again
gains:
  L:
  - [0.4014405057549633]
  - [8.475297739226175]
  recovery:
    sample:
    - above: 0.215
      L:
      - [0.99269]
      - [4.442]
    - above: 0.322
      L:
      - [0.99772]
      - [3.0315]
    - above: 0.482
      L:
      - [0.99932]
      - [2.0361]
    - above: 0.723
      L:
      - [0.9998]
      - [1.3552]
    - above: 1.09
      L:
      - [0.99994]
      - [0.90479]
    - above: 1.63
      L:
      - [0.99998]
      - [0.60471]
    - above: 2.44
      L:
      - [0.99999]
      - [0.40339]
    - above: 3.66
      L:
      - [1.0]
      - [0.26893]
    - above: 5.49
      L:
      - [1.0]
      - [0.17921]
    - above: 8.24
      L:
      - [1.0]
      - [0.11917]
    - above: 12.4
      L:
      - [1.0]
      - [0.079378]
    - above: 18.6
      L:
      - [1.0]
      - [0.053057]
    - above: 27.8
      L:
      - [1.0]
      - [0.035406]
    - above: 41.7
      L:
      - [1.0]
      - [0.02359]
    - above: 62.6
      L:
      - [1.0]
      - [0.015736]
    - above: 93.8
      L:
      - [1.0]
      - [0.010477]
    - above: 141.0
      L:
      - [1.0]
      - [0.0069928]
    - above: 211.0
      L:
      - [1.0]
      - [0.0046595]
    - above: 317.0
      L:
      - [1.0]
      - [0.0031074]
    - above: 475.0
      L:
      - [1.0]
      - [0.0020711]
certificate:
  for_noise:
    decay_rate: 18.73
    P:
    - [43844.4246044657, -898.0181383837996]
    - [-898.0181383837996, 42.53581938267216]
    bounds_covariance: true
  P:
  - [24997732.803593166, -387216.28671636037]
  - [-387216.28671636037, 22914.224346368537]
  late:
    P:
    - [6747611.843451392, -68602.10495627696]
    - [-68602.10495627696, 22511.044501178505]
    growth: 23.56
guarantee:
  decay_rate: 18.1
  overshoot: 4860.0
  scaled_overshoot: 498.0
  assumptions: []
  error_variance: 0.0423
provenance: {version: 0.1.0, proposed_by: 'convex program (adaptive, CLARABEL)'}
