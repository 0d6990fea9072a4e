"""Ratios of invariants across degrees: a point of weighted projective space, as plain numbers.

SLOCC, scale and phase change the values f_i of degree d_i to t**d_i * f_i for one complex t.
Dividing by s**d_i, where s is a smooth maximum of the |f_i|**(1/d_i), removes |t| with no pivot
that could vanish. The phase of t cancels in one product for each pair i <= j, and by the Chinese
remainder theorem the pairs together lose nothing else.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from slipjax.executors.primitive import evaluate
from slipjax.invariants.evaluation import Engine, error_bound, polar, row_vector
from slipjax.norms import unit_norm


class ProjectivePoint(NamedTuple):
    """`ratios` with a bound on the `error` of each, and a flag for states that have none.

    Where every invariant is within its rounding error of zero, `vanishes` is true, the ratios are
    zero and their errors are 2, the most that two ratios can differ by.
    """

    ratios: Any
    error: Any
    vanishes: Any


@partial(jax.jit, static_argnames="engine")
def projective(states: jax.Array, tolerance: Any = 0.0, *, engine: Engine) -> ProjectivePoint:
    """`tolerance` is the distance of a normalised state from the one meant, beyond its rounding."""
    states = unit_norm(states)
    eps = float(np.finfo(states.dtype).eps)
    values = evaluate(states, program=engine.program)
    # Rounding that is small against the norm may be large against one amplitude, such as a zero.
    noise = 4 * eps * jnp.max(abs(states), axis=-1, keepdims=True) + tolerance
    errors = error_bound(states, noise, engine=engine)
    vanishes = jnp.all(abs(values) <= errors, axis=-1)
    if not engine.degrees.size:
        return ProjectivePoint(values, errors, vanishes)

    gone, degrees = vanishes[..., None], row_vector(engine.degrees, values)
    values = jnp.where(gone, 1, values)
    phases, logs = polar(values)
    log_divisors = _log_divisors(logs, degrees)
    scaled = values * jnp.exp(-log_divisors).astype(values.dtype)

    i, j = np.triu_indices(len(engine.degrees))
    common = np.gcd(engine.degrees[i], engine.degrees[j])
    left, right = engine.degrees[j] // common, engine.degrees[i] // common
    exponents = sorted({*left.tolist(), *right.tolist()})
    wound = jnp.concatenate([scaled * phases ** (e - 1) for e in exponents], axis=-1)
    offsets = len(engine.degrees) * np.searchsorted(exponents, [left, right])
    ratios = wound[..., offsets[0] + i] * jnp.conj(wound[..., offsets[1] + j])

    # The divisor grows with every modulus, so the extreme moduli give its extremes.
    modulus, size = jax.lax.stop_gradient((abs(values), abs(scaled)))
    least, most = (
        _log_divisors(jnp.log(jnp.maximum(modulus + e, 0)), degrees) for e in (-errors, errors)
    )
    slack = most - least + 8 * eps * (degrees + abs(least))
    drift = jnp.minimum(errors * jnp.exp(-least) + size * jnp.expm1(jnp.minimum(slack, 30)), 2)
    reach = size + drift
    error = row_vector(left, values) * drift[..., i] * reach[..., j]
    error += row_vector(right, values) * drift[..., j] * reach[..., i]
    return ProjectivePoint(
        jnp.where(gone, 0, ratios), jnp.where(gone, 2, jnp.minimum(error, 2)), vanishes
    )


def _log_divisors(logs: jax.Array, degrees: np.ndarray) -> jax.Array:
    """log s**d_i. The power is the least that makes s smooth where a value passes through zero."""
    power = 2 * degrees.max()
    return jax.nn.logsumexp(logs * (power / degrees), axis=-1, keepdims=True) * (degrees / power)


@partial(jax.jit, static_argnames="engine")
def ratios(states: jax.Array, *, engine: Engine) -> jax.Array:
    return projective(states, engine=engine).ratios


@partial(jax.jit, static_argnames="engine")
def features(states: jax.Array, *, engine: Engine) -> jax.Array:
    values = ratios(states, engine=engine)
    i, j = np.triu_indices(len(engine.degrees))
    return jnp.concatenate([values.real, values.imag[..., np.flatnonzero(i != j)]], axis=-1)


@partial(jax.jit, static_argnames="engine")
def distance(a: jax.Array, b: jax.Array, *, engine: Engine) -> jax.Array:
    ours, theirs = (ratios(x, engine=engine) for x in (a, b))
    shape, dtype = np.broadcast_shapes(ours.shape, theirs.shape), np.result_type(a.dtype, b.dtype)
    gap = jnp.broadcast_to(ours, shape).astype(dtype) - jnp.broadcast_to(theirs, shape).astype(
        dtype
    )
    square = jnp.sum(gap.real**2 + gap.imag**2, axis=-1)
    return jnp.where(square == 0, 0, jnp.sqrt(jnp.where(square == 0, 1, square)))
