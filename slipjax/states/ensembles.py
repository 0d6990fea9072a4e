"""Ensembles of normalised states, in which sample i depends on the seed and on i alone."""

import math
import numbers
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from slipjax.checks import Dims, TooLargeError, check_dims, check_integer, format_dims
from slipjax.norms import unit_norm
from slipjax.states.coerce import as_batch, as_state, check_amplitudes

# One 64-bit counter holds the sample (40 bits), the stream (4) and the draw (20).
MAX_SAMPLES = 2**40
MAX_AMPLITUDES = 2**20
PRECISIONS = {"double": np.float64, "single": np.float32}


@dataclass(frozen=True, eq=False)
class Ensemble:
    """A numbered sequence of random states, made by one of this module's functions.

    >>> ensemble = haar((2, 2, 2))
    >>> np.allclose(ensemble.sample(10, seed=1)[7], ensemble.sample(1, seed=1, start=7)[0])
    True
    """

    dims: Dims
    rule: Callable[..., jax.Array]
    parameters: tuple[Any, ...] = ()
    file: Any = None

    def __post_init__(self) -> None:
        _check_size(self.dims)

    def sample(
        self, count: int, *, seed: int = 0, start: int = 0, precision: str = "double"
    ) -> np.ndarray:
        """Samples `start` to `start + count - 1`, as an array of shape (count, prod(dims))."""
        indices = check_integer(start, "start") + np.arange(check_integer(count, "count"))
        return self.take(indices, seed=seed, precision=precision)

    def take(self, indices: Any, *, seed: int = 0, precision: str = "double") -> np.ndarray:
        """The samples with the given numbers, one to a row."""
        inputs = self.inputs(indices, seed, precision)
        with jax.core.eval_context(), jax.enable_x64(precision == "double"):
            return np.array(build(self.rule, self.dims, *inputs))

    def inputs(self, indices: Any, seed: int, precision: str) -> tuple[Any, np.ndarray]:
        """The data for `build`: what all samples share, and one row for each sample."""
        if precision not in PRECISIONS:
            raise ValueError(f"precision is {precision!r}; expected 'double' or 'single'.")
        if check_integer(seed, "seed") >= 2**64:
            raise ValueError(f"seed is {seed}; expected less than 2**64. Pass a smaller seed.")
        at, end = np.asarray(indices), MAX_SAMPLES if self.file is None else len(self.file)
        integers = at.dtype.kind in "iu"
        if at.ndim != 1 or (at.size and not (integers and at.min() >= 0 and at.max() < end)):
            raise ValueError(f"the samples are {at}; expected a list of integers 0 to {end - 1}.")
        at, real = at.astype(np.int64), PRECISIONS[precision]
        wide = np.result_type(real, np.complex64)
        parameters = [np.asarray(p, wide if np.iscomplexobj(p) else real) for p in self.parameters]
        key = np.array(divmod(int(seed), 2**32), np.uint32)
        shared = (key, np.asarray(2.0**-32, real), parameters)
        if self.file is not None:
            return shared, _read_rows(self.file, at).astype(wide)
        return shared, np.stack([at, at >> 32 << 24], axis=1).astype(np.uint32)


@partial(jax.jit, static_argnums=(0, 1))
def build(rule: Callable[..., jax.Array], dims: Dims, shared: Any, rows: Any) -> jax.Array:
    """Turn `Ensemble.inputs` into states on the device."""
    key, step, parameters = shared
    return rule(_Draws(key, step, rows), dims, *parameters)


def haar(dims: Sequence[int]) -> Ensemble:
    """States drawn uniformly from the unit sphere.

    >>> haar((2, 3)).sample(4).shape
    (4, 6)
    """
    return Ensemble(check_dims(dims), _haar)


def real(dims: Sequence[int]) -> Ensemble:
    """States drawn uniformly from those with real amplitudes.

    >>> bool(real((2, 2)).sample(4).imag.any())
    False
    """
    return Ensemble(check_dims(dims), _real)


def symmetric(dims: Sequence[int]) -> Ensemble:
    """States drawn uniformly from those that no permutation of the parties changes.

    >>> state = symmetric((3, 3)).sample(1).reshape(3, 3)
    >>> np.allclose(state, state.T)
    True
    """
    dims = check_dims(dims)
    if len(set(dims)) > 1:
        raise ValueError(f"dims is {format_dims(dims)}; symmetric states need equal dimensions.")
    return Ensemble(dims, _symmetric)


def sparse(dims: Sequence[int], terms: int) -> Ensemble:
    """States with Gaussian amplitudes on `terms` kets, chosen at random, and zero elsewhere.

    >>> np.count_nonzero(sparse((2, 2, 2), 3).sample(2), axis=1).tolist()
    [3, 3]
    """
    dims = check_dims(dims)
    if check_integer(terms, "terms", 1) > math.prod(dims):
        raise ValueError(f"terms is {terms}; expected at most {math.prod(dims)}, all the kets.")
    return Ensemble(dims, _sparse, (terms,))


def orbit(state: Any, condition: float = 1.0, *, dims: Sequence[int] | None = None) -> Ensemble:
    """The state under a random operator U D V on each party, which keeps its SLOCC class.

    U and V are Haar unitaries and D falls geometrically from 1 to 1 / `condition`.

    >>> states = orbit([1, 0, 0, 1]).sample(3).reshape(3, 2, 2)
    >>> np.allclose(abs(np.linalg.det(states)), 0.5)
    True
    """
    tensor = as_state(state, dims)
    if max(tensor.shape) > 64:
        raise TooLargeError(f"a party has dimension {max(tensor.shape)}; orbits allow up to 64.")
    condition = _check_number(condition, "condition", 1, 1e6)
    return Ensemble(tensor.shape, _orbit, (_normalised(tensor.ravel()), condition))


def noisy(state: Any, noise: float, *, dims: Sequence[int] | None = None) -> Ensemble:
    """The normalised state plus `noise` times a Haar state, normalised again.

    >>> bool(abs(noisy([1, 0, 0, 0], 0.01).sample(1)[0, 0]) > 0.999)
    True
    """
    tensor, noise = as_state(state, dims), _check_number(noise, "noise", 0, 1e6)
    return Ensemble(tensor.shape, _noisy, (_normalised(tensor.ravel()), noise))


def subspace(basis: Any, *, dims: Sequence[int] | None = None) -> Ensemble:
    """States drawn uniformly from the span of independent states, such as a code space.

    >>> bool(subspace([[1, 0, 0, 0], [1, 0, 0, 1]]).sample(5)[:, 1:3].any())
    False
    """
    given, dims = as_batch(basis, dims)
    rows = np.asarray(given).reshape(-1, math.prod(dims))
    check_amplitudes(rows)
    rank = np.linalg.matrix_rank(_normalised(rows), tol=1e3 * np.finfo(rows.dtype).eps)
    if rank < max(len(rows), 1):
        raise ValueError(
            f"basis has {len(rows)} states that span {rank} dimensions; expected independent "
            "states. Remove those that are combinations of the others."
        )
    rows = _normalised(rows)
    for i in [*range(len(rows))] * 2:  # The second sweep removes what rounding left.
        rows[i] = _normalised(rows[i] - rows[:i].conj() @ rows[i] @ rows[:i])
    return Ensemble(dims, _subspace, (rows,))


def graph(qubits: int, probability: float = 0.5) -> Ensemble:
    """Graph states of random graphs that have each edge with the given probability.

    >>> graph(2, probability=1).sample(1).real
    array([[ 0.5,  0.5,  0.5, -0.5]])
    """
    probability = _check_number(probability, "probability", 0, 1)
    return Ensemble((2,) * check_integer(qubits, "qubits", 1), _graph, (probability,))


def from_file(
    path: str | os.PathLike[str], dims: Sequence[int] | None = None, **options: Any
) -> Ensemble:
    """The states of a file, in order and normalised. `options` go to `read_states`.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/states.npy", [[3.0, 0, 0, 4], [0, 2, 0, 0]])
    ...     from_file(f"{folder}/states.npy", (2, 2)).sample(1).real
    array([[0.6, 0. , 0. , 0.8]])
    """
    from slipjax.states import read_states

    file = read_states(path, dims, **options)
    return Ensemble(tuple(file.dims), _given, file=file)


def threefry(key: Any, x: Any, y: Any) -> tuple[Any, Any]:
    """Threefry-2x32 with 20 rounds, unrolled: on CPU, JAX's own is a loop that does not fuse.

    >>> [hex(word[0]) for word in threefry(np.zeros(2, "u4"), *np.zeros((2, 1), "u4"))]
    ['0x6b200159', '0x99ba4efe']
    """
    keys = (key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    x, y = x + keys[0], y + keys[1]
    for group in range(1, 6):
        for turn in (13, 15, 26, 6) if group % 2 else (17, 29, 16, 24):
            x = x + y
            y = (y << turn | y >> 32 - turn) ^ x
        x, y = x + keys[group % 3], y + keys[(group + 1) % 3] + np.uint32(group)
    return x, y


class _Draws:
    """The random numbers of a batch. Each call opens a new stream."""

    def __init__(self, key: jax.Array, step: jax.Array, rows: jax.Array) -> None:
        self.key, self.step, self.rows, self.stream = key, step, rows, 0

    def bits(self, count: int) -> tuple[jax.Array, jax.Array]:
        draws = jnp.arange(count, dtype=np.uint32)[None] + np.uint32(self.stream * MAX_AMPLITUDES)
        self.stream += 1
        return threefry(self.key, self.rows[:, :1], self.rows[:, 1:] + draws)

    def uniform(self, count: int) -> tuple[jax.Array, ...]:
        below_one = 1 - np.finfo(self.step.dtype).epsneg
        centred = (word.astype(self.step.dtype) + 0.5 for word in self.bits(count))
        return tuple(jnp.minimum(word * self.step, below_one) for word in centred)

    def sphere(self, count: int) -> jax.Array:
        """Unit vectors: a complex Gaussian has an exponential square and a uniform phase."""
        u, v = self.uniform(count)
        square = -jnp.log(u)
        radius = jnp.sqrt(square * (1 / square.sum(axis=1, keepdims=True)))
        # Taylor series of half the angle, exact to rounding: XLA's own sine is scalar on CPU.
        half = (v - 0.5) * math.pi
        sin = cos = jnp.zeros_like(half)
        for k in range(11, -1, -1):
            sin = sin * (half * half) + (-1) ** k / math.factorial(2 * k + 1)
            cos = cos * (half * half) + (-1) ** k / math.factorial(2 * k)
        sin = sin * half
        return jax.lax.complex(radius * (cos * cos - sin * sin), radius * (2 * sin * cos))


def _haar(draws: _Draws, dims: Dims) -> jax.Array:
    return draws.sphere(math.prod(dims))


def _real(draws: _Draws, dims: Dims) -> jax.Array:
    parts = _haar(draws, dims).real
    return unit_norm(jax.lax.complex(parts, jnp.zeros_like(parts)))


def _symmetric(draws: _Draws, dims: Dims) -> jax.Array:
    digits = np.sort(np.unravel_index(np.arange(math.prod(dims)), dims), axis=0)
    ordered = np.ravel_multi_index(tuple(digits), dims)
    _, which, sizes = np.unique(ordered, return_inverse=True, return_counts=True)
    dicke = draws.sphere(len(sizes))
    return (dicke * (sizes**-0.5).astype(dicke.dtype)[None])[:, which]


def _sparse(draws: _Draws, dims: Dims, terms: jax.Array) -> jax.Array:
    shuffled = jnp.argsort(draws.bits(math.prod(dims))[0], axis=1)
    return unit_norm(jnp.where(shuffled.astype(terms.dtype) < terms, _haar(draws, dims), 0))


def _orbit(draws: _Draws, dims: Dims, state: jax.Array, condition: jax.Array) -> jax.Array:
    gaussians = draws.sphere(sum(2 * m * m for m in dims))
    batch = len(gaussians)
    states = jnp.broadcast_to(state, (batch, len(state)))
    for m in dims:
        pair, gaussians = gaussians[:, : 2 * m * m], gaussians[:, 2 * m * m :]
        u, v = jnp.moveaxis(_unitaries(pair.reshape(2 * batch, m, m)).reshape(batch, 2, m, m), 1, 0)
        scales = (condition ** -np.linspace(0, 1, m, dtype=condition.dtype)).astype(u.dtype)
        operator = jnp.einsum("bij,j,bjk->bik", u, scales, v, precision="highest")
        # The party just acted on moves to the back, so arrays keep rank three.
        states = states.reshape(batch, m, len(state) // m)
        states = jnp.einsum("bij,bjr->bri", operator, states, precision="highest")
        states = unit_norm(states.reshape(batch, len(state)))
    return states


def _unitaries(gaussians: jax.Array) -> jax.Array:
    """Gram-Schmidt on the rows, which has the Haar distribution and needs no LAPACK call."""

    def next_row(i: jax.Array, done: jax.Array) -> jax.Array:
        row = gaussians[:, i]
        for _ in range(2):
            overlaps = jnp.sum(done.conj() * row[:, None], axis=2, keepdims=True)
            row = row - jnp.sum(overlaps * done, axis=1)
        return done.at[:, i].set(unit_norm(row))

    return jax.lax.fori_loop(0, gaussians.shape[1], next_row, jnp.zeros_like(gaussians))


def _noisy(draws: _Draws, dims: Dims, state: jax.Array, noise: jax.Array) -> jax.Array:
    return unit_norm(state[None] + noise.astype(state.dtype) * _haar(draws, dims))


def _subspace(draws: _Draws, dims: Dims, basis: jax.Array) -> jax.Array:
    return jnp.matmul(draws.sphere(len(basis)), basis, precision="highest")


def _graph(draws: _Draws, dims: Dims, probability: jax.Array) -> jax.Array:
    n = len(dims)
    edges = (draws.uniform(n * n)[0] < probability).reshape(-1, n, n)
    kets = jnp.arange(2**n, dtype=np.uint32)[None]
    parity = jnp.zeros((len(edges), 2**n), np.uint32)
    for a in range(n):
        weights = np.array([[(b > a) << n - 1 - b for b in range(n)]], np.uint32)
        neighbours = jnp.where(edges[:, a], weights, 0).sum(axis=1, dtype=np.uint32)
        parity ^= jax.lax.population_count(kets & neighbours[:, None]) & kets >> n - 1 - a
    signs = (1 - 2 * (parity & 1).astype(probability.dtype)) * 2 ** (-n / 2)
    return jax.lax.complex(signs, jnp.zeros_like(signs))


def _given(draws: _Draws, dims: Dims) -> jax.Array:
    return draws.rows


def _read_rows(file: Any, at: np.ndarray) -> np.ndarray:
    """Read in bounded stretches, since the rows of a shard lie far apart."""
    rows = np.empty((len(at), math.prod(file.dims)), np.complex128)
    stretch = at // max(1, MAX_AMPLITUDES // rows.shape[1])
    for wanted in (stretch == s for s in np.unique(stretch)):
        first, last = int(at[wanted].min()), int(at[wanted].max())
        rows[wanted] = file.read(first, last + 1).reshape(last + 1 - first, -1)[at[wanted] - first]
    return _normalised(rows)


def _normalised(rows: np.ndarray) -> np.ndarray:
    rows = rows.astype(np.complex128)
    rows = rows / abs(rows).max(axis=-1, keepdims=True)
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def _check_number(value: Any, name: str, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} is {value!r}; expected a real number from {low:g} to {high:g}.")
    if not low <= float(value) <= high:
        raise ValueError(f"{name} is {value}; expected a number from {low:g} to {high:g}.")
    return float(value)


def _check_size(dims: Dims) -> None:
    if math.prod(dims) > MAX_AMPLITUDES:
        raise TooLargeError(
            f"a state of these {len(dims)} parties has 2**{math.log2(math.prod(dims)):.4g} "
            "amplitudes; ensembles allow up to 2**20. Use a smaller system."
        )
