# Three qubits have one generator, a multiple of the three-tangle, and so no ratios.
title: Three qubits, Haar states
dims: [2, 2, 2]
max_degree: 4
ensemble: haar
samples: 1_000_000
stability: true
classes: 200  # Name the class of the first 200 samples.
