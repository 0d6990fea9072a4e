# The four generators of four qubits, of degrees 2, 4, 4 and 6.
title: Four qubits, Haar states
dims: [2, 2, 2, 2]
max_degree: 6
ensemble: haar
samples: 200_000
stability: true
classes: 200  # Name the family of the first 200 samples.
