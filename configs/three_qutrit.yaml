# The three generators of three qutrits, of degrees 6, 9 and 12.
title: Three qutrits, Haar states
dims: [3, 3, 3]
max_degree: 12
ensemble: haar
samples: 100_000
stability: true
