"""How far are random states from the null cone? Plot their capacity to stable_states.png."""

import matplotlib.pyplot as plt
import numpy as np

import slipjax as sj

SAMPLES = 10_000
rng = np.random.default_rng(0)
figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
for n in (3, 4, 5):
    states = rng.normal(size=(SAMPLES, 2**n, 2)) @ [1, 1j]
    kinds, capacity = sj.stability_batch(states)
    stable = np.mean(kinds == sj.STABILITY_KINDS.index("stable"))
    print(f"{n} qubits: {stable:.2%} stable, mean capacity {capacity.mean():.4f}")
    axes.hist(capacity, np.linspace(0, 1, 51), density=True, histtype="step", label=f"{n} qubits")
    assert stable == 1
    if n == 3:
        assert np.allclose(capacity**2, sj.three_tangle(states))
axes.set(xlabel="capacity: least squared norm on the orbit", ylabel="density", xlim=(0, 1))
axes.set_title(f"{SAMPLES:,} Haar states of each size")
axes.legend(loc="upper left")
figure.savefig("stable_states.png", dpi=150)
