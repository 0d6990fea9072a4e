"""Train one small network on invariant features and one on amplitudes, then apply random SLOCC."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import slipjax as sj

DIMS = (2, 2, 2, 2)
CLASSES = np.array(
    [sj.states.ghz(4), sj.states.cluster(4), sj.states.dicke(4, 2), sj.states.l_state()]
)
rng = np.random.default_rng(0)
inv = sj.generators(DIMS, 6)


def noisy_states(count: int) -> tuple[np.ndarray, np.ndarray]:
    labels = rng.integers(len(CLASSES), size=count)
    return CLASSES[labels] + 0.01 * (rng.normal(size=(count, 16, 2)) @ [1, 1j]), labels


def amplitudes(states: np.ndarray) -> np.ndarray:
    return (states / np.linalg.norm(states, axis=-1, keepdims=True)).view(float)


def predict(weights: list[jax.Array], x: jax.Array) -> jax.Array:
    return jnp.tanh(x @ weights[0] + weights[1]) @ weights[2]


@jax.jit
def train(x: jax.Array, labels: jax.Array) -> list[jax.Array]:
    shapes = [(x.shape[1], 32), (1, 32), (32, len(CLASSES))]
    weights = [jax.random.normal(jax.random.key(i), shape) / 3 for i, shape in enumerate(shapes)]
    optimiser = optax.adam(0.02)

    def loss(weights: list[jax.Array]) -> jax.Array:
        return optax.softmax_cross_entropy_with_integer_labels(predict(weights, x), labels).mean()

    def step(carry: tuple, _: None) -> tuple[tuple, None]:
        updates, state = optimiser.update(jax.grad(loss)(carry[0]), carry[1])
        return (optax.apply_updates(carry[0], updates), state), None

    return jax.lax.scan(step, (weights, optimiser.init(weights)), length=500)[0][0]


(seen, seen_labels), (unseen, truth) = noisy_states(1000), noisy_states(500)
moved = np.array(
    [
        sj.states.apply_local(sj.states.random_local_operators(DIMS, i), x)
        for i, x in enumerate(unseen)
    ]
)
accuracy = {}
print(f"{'accuracy on':<20}{'new states':>12}{'after SLOCC':>13}")
for name, encode in (("invariant features", inv.features), ("amplitudes", amplitudes)):
    weights = train(encode(seen), seen_labels)
    accuracy[name] = [
        np.mean(predict(weights, encode(x)).argmax(-1) == truth) for x in (unseen, moved)
    ]
    print(f"{name:<20}{accuracy[name][0]:>12.1%}{accuracy[name][1]:>13.1%}")
assert min(accuracy["invariant features"]) > 0.95
assert accuracy["amplitudes"][0] > 0.95 and accuracy["amplitudes"][1] < 0.5
