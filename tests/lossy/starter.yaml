kind: lossy
plant: {A: [[1, 0.5], [0, 1]], C: [[1, 0]], dt: 0.5}
timing: {max_dropouts: 2}
goal: {decay_rate: 0.2}
