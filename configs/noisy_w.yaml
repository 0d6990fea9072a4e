# Every invariant vanishes on the W state. How fast do they grow as noise is added?
title: Five-qubit W state with noise
dims: [2, 2, 2, 2, 2]
max_degree: 8
ensemble:
  kind: noisy
  state: w5
sweep:
  noise: [0.01, 0.03, 0.1, 0.3, 1, 3]
samples: 20_000  # For each value of the noise.
stability: true
recheck: 20
