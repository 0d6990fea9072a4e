# The 27 generators of five qubits up to degree 8, over uniformly random states.
title: Five qubits, Haar states
dims: [2, 2, 2, 2, 2]
max_degree: 8
ensemble: haar
samples: 1_000_000
seed: 0
precision: double
stability: true
