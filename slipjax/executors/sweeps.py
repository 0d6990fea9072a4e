"""Alternating scaling of a batch of states: on the native kernel for a CPU, else on XLA.

A step whitens one party with the inverse Cholesky factor of its marginal. Both forms take the same
steps, and a state's result does not depend on the others in its batch.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from slipjax.checks import Dims
from slipjax.executors import native
from slipjax.executors.tiling import tiled

# Close to balance, a step that overshoots by this factor saves about a third of the sweeps.
_OVERSHOOT = 1.15
_CLOSE = 0.25
_NATIVE_AMPLITUDES = 1 << 16


class Scaled(NamedTuple):
    """`operators`, of determinant 1, take a unit vector to `factor` times the unit vector `state`.

    `imbalance` is the largest Frobenius distance of a marginal from the maximally mixed one, and
    `gain` how much the operators amplify a random error relative to the state.
    """

    state: jax.Array
    operators: tuple[jax.Array, ...]
    factor: jax.Array
    imbalance: jax.Array
    gain: jax.Array


def sweep(states: jax.Array, dims: Dims, tolerance: float, limit: float, sweeps: int) -> Scaled:
    """Scale unit vectors (batch, size) to `tolerance`, or until the gain exceeds `limit`."""
    overshoot = _OVERSHOOT if len(dims) > 2 else 1.0

    def on_xla(x: jax.Array) -> Scaled:
        tile = max(1, (1 << (14 if jax.default_backend() == "cpu" else 22)) // x.shape[-1])
        return tiled(lambda y: _sweep_tile(y, dims, tolerance, limit, sweeps, overshoot), [x], tile)

    def on_kernel(x: jax.Array) -> Scaled:
        sizes = [x.shape[-1], *(m * m for m in dims), 3]
        result = jax.ShapeDtypeStruct((len(x), sum(sizes)), x.dtype)
        packed = jax.ffi.ffi_call(native.SWEEPS_TARGET, result, vmap_method="expand_dims")(
            x,
            dims=np.array(dims, np.int32),
            settings=np.array([tolerance, limit, overshoot, _CLOSE, _pivot_floor(x.dtype)]),
            sweeps=np.int64(sweeps),
            vector_bytes=native.vector_bytes(),
        )
        state, *flat, facts = jnp.split(packed, np.cumsum(sizes)[:-1].tolist(), axis=-1)
        operators = tuple(g.reshape(len(x), m, m) for g, m in zip(flat, dims, strict=True))
        return Scaled(state, operators, *facts.real.T)

    if native.unavailable() and jax.default_backend() == "cpu":
        native.warn_once()
    if native.unavailable() or states.shape[-1] > _NATIVE_AMPLITUDES or not len(states):
        return on_xla(states)
    return lax.platform_dependent(states, cpu=on_kernel, default=on_xla)


def marginal(states: jax.Array, dims: Dims, party: int) -> tuple[jax.Array, jax.Array]:
    """One party's marginal of unit vectors, and its distance from the maximally mixed one."""
    tensor, m = _split(states, dims, party), dims[party]
    rho = jnp.einsum("blir,bljr->bij", tensor, tensor.conj(), precision="highest")
    return rho, jnp.linalg.norm(rho - np.eye(m, dtype=rho.dtype)[None] / m, axis=(1, 2))


def apply_to_party(operators: jax.Array, states: jax.Array, dims: Dims, party: int) -> jax.Array:
    moved = jnp.einsum(
        "bij,bljr->blir", operators, _split(states, dims, party), precision="highest"
    )
    return moved.reshape(states.shape)


def choose(where: jax.Array, new: Any, old: Any) -> Any:
    """For each state, every array of `new` if `where` is true, and else those of `old`."""
    return jax.tree.map(
        lambda x, y: jnp.where(where.reshape(where.shape + (1,) * (x.ndim - 1)), x, y), new, old
    )


def _split(states: jax.Array, dims: Dims, party: int) -> jax.Array:
    before, after = math.prod(dims[:party]), math.prod(dims[party + 1 :])
    return states.reshape(len(states), before, dims[party], after)


def _pivot_floor(dtype: np.dtype) -> float:
    """Added to a marginal that is far from balance, so that a singular one gives a finite step."""
    return 64 * float(np.finfo(dtype).eps)


def _sweep_tile(
    states: jax.Array, dims: Dims, tolerance: float, limit: float, sweeps: int, overshoot: float
) -> Scaled:
    def step(x: Scaled, party: int, identity: np.ndarray) -> Scaled:
        m = dims[party]
        rho, imbalance = marginal(x.state, dims, party)
        close = (imbalance * m < _CLOSE)[:, None, None]
        factor = jnp.linalg.cholesky(
            m * jnp.where(close, rho, rho + _pivot_floor(rho.dtype) * identity)
        )
        change = lax.linalg.triangular_solve(
            factor, jnp.broadcast_to(identity, factor.shape), left_side=True, lower=True
        )
        change = jnp.where(close, identity + overshoot * (change - identity), change)
        root = jnp.exp(jnp.mean(jnp.log(jnp.diagonal(change.real, axis1=1, axis2=2)), axis=1))
        state = apply_to_party(change, x.state, dims, party)
        size = jnp.maximum(jnp.linalg.norm(state, axis=-1), _pivot_floor(rho.dtype))
        operators = list(x.operators)
        special = change / root[:, None, None].astype(rho.dtype)
        operators[party] = jnp.matmul(special, operators[party], precision="highest")
        before, after = (jnp.linalg.norm(g[party], axis=(1, 2)) for g in (x.operators, operators))
        state, shrink = state / size[:, None].astype(rho.dtype), size / root
        moved = Scaled(
            state,
            tuple(operators),
            x.factor * shrink,
            x.imbalance,
            x.gain * after / before / shrink,
        )
        alive = x.gain <= limit
        x = choose(alive & (imbalance > tolerance), moved, x)
        return x._replace(
            imbalance=jnp.where(alive, jnp.maximum(x.imbalance, imbalance), x.imbalance)
        )

    identities = [np.eye(m, dtype=states.dtype)[None] for m in dims]

    def one_sweep(carry: tuple[Scaled, jax.Array]) -> tuple[Scaled, jax.Array]:
        x = carry[0]._replace(imbalance=jnp.where(carry[0].gain <= limit, 0, carry[0].imbalance))
        for party, identity in enumerate(identities):
            x = step(x, party, identity)
        return x, carry[1] + 1

    def unfinished(carry: tuple[Scaled, jax.Array]) -> jax.Array:
        return jnp.any((carry[0].imbalance > tolerance) & (carry[0].gain <= limit)) & (
            carry[1] < sweeps
        )

    one = jnp.ones_like(states.real[:, 0])
    operators = tuple(one.astype(states.dtype)[:, None, None] * eye for eye in identities)
    start = Scaled(states, operators, one, one, one)
    return lax.while_loop(unfinished, one_sweep, (start, jnp.zeros((), int)))[0]
