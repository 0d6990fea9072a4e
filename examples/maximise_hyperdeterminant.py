"""Find the largest four-qubit hyperdeterminant by gradient ascent. It is 2**-8 * 3**-9."""

import jax
import jax.numpy as jnp
import optax

import slipjax as sj

jax.config.update("jax_enable_x64", True)

KNOWN = 2.0**-8 * 3.0**-9
STEPS = 1500
det = sj.hyperdeterminant_invariant((2, 2, 2, 2))
optimiser = optax.adam(optax.cosine_decay_schedule(0.05, STEPS))


def loss(parts: jax.Array) -> jax.Array:
    # Real parameters need no care over conjugates, and log_abs normalises the state itself.
    return -det.log_abs(parts[0] + 1j * parts[1])[0]


def ascend(parts: jax.Array) -> jax.Array:
    def step(carry: tuple, _: None) -> tuple[tuple, None]:
        parts, state = carry
        updates, state = optimiser.update(jax.grad(loss)(parts), state)
        return (optax.apply_updates(parts, updates), state), None

    return jax.lax.scan(step, (parts, optimiser.init(parts)), length=STEPS)[0][0]


ends = jax.jit(jax.vmap(ascend))(jax.random.normal(jax.random.key(0), (16, 2, 16)))
found = float(jnp.exp(-jax.vmap(loss)(ends)).max())
at_l_state = abs(sj.hyperdeterminant(sj.states.l_state(), det.dims))
print(f"best of 16 starts  {found:.10e}")
print(f"the L state        {at_l_state:.10e}")
print(f"2^-8 3^-9          {KNOWN:.10e}")
assert abs(found / KNOWN - 1) < 1e-8 and abs(at_l_state / KNOWN - 1) < 1e-12
