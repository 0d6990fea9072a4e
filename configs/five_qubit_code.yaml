# Random logical states of the five-qubit code. All have maximally mixed qubits, so capacity 1.
title: The code space of the five-qubit code
dims: [2, 2, 2, 2, 2]
max_degree: 8
reference: I6_0  # The invariants of degree 4 vanish on the code space.
ensemble:
  kind: subspace
  basis: five_qubit_code
samples: 100_000
stability: true
