"""Inputs, named states, ensembles and state files."""

from slipjax.states.files import StateFile, read_states
from slipjax.states.kets import ket
from slipjax.states.named import (
    FOUR_QUBIT_FAMILIES,
    aharonov,
    ame,
    brown,
    cluster,
    dicke,
    five_qubit_code,
    four_qubit_family,
    ghz,
    graph_state,
    higuchi_sudbery,
    l_state,
    w,
)
from slipjax.states.names import named_state, parse_state
from slipjax.states.operators import apply_local, random_local_operators

__all__ = [
    "FOUR_QUBIT_FAMILIES",
    "StateFile",
    "aharonov",
    "ame",
    "apply_local",
    "brown",
    "cluster",
    "dicke",
    "five_qubit_code",
    "four_qubit_family",
    "ghz",
    "graph_state",
    "higuchi_sudbery",
    "ket",
    "l_state",
    "named_state",
    "parse_state",
    "random_local_operators",
    "read_states",
    "w",
]
