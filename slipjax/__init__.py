"""SL-invariant polynomials and SLOCC classification of multipartite pure states."""

from slipjax import states
from slipjax.algebra.dimension import dimension
from slipjax.algebra.gaussian import GaussianRational
from slipjax.algebra.network import Network
from slipjax.checks import TooLargeError
from slipjax.invariants.measures import (
    concurrence,
    g_concurrence,
    hyperdeterminant,
    n_tangle,
    three_tangle,
)
from slipjax.invariants.named import (
    four_qubit_invariants,
    hyperdeterminant_invariant,
    three_qutrit_invariants,
)
from slipjax.invariants.search import (
    algebraically_independent,
    basis,
    generators,
    independent_invariants,
)
from slipjax.invariants.sets import Invariants
from slipjax.version import __version__
