"""Imports run one way, as docs/architecture.md lays out."""

import ast
from pathlib import Path

import pytest

import slipjax

BELOW = {
    "algebra": set(),
    "compiler": {"algebra"},
    "states": set(),
    "executors": {"algebra", "compiler"},
    "invariants": {"algebra", "compiler", "executors", "states"},
    "slocc": {"algebra", "compiler", "executors", "states", "invariants"},
    "scan": {"algebra", "compiler", "executors", "states", "invariants", "slocc"},
}


@pytest.mark.parametrize("layer", BELOW)
def test_a_layer_imports_only_those_below_it(layer):
    modules = set()
    for path in (Path(slipjax.__file__).parent / layer).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                modules |= {prefix + alias.name for alias in node.names}
    used = {module.split(".")[1] for module in modules if module.startswith("slipjax.")}
    assert used & {*BELOW, "cli"} <= {layer, *BELOW[layer]}
    assert layer not in ("algebra", "compiler") or not any(m.startswith("jax") for m in modules)
