"""The native executor: loads the C++ kernel and lowers a table to a call of it."""

import ctypes
import os
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.interpreters import mlir

from slipjax.compiler.encode import Encoded

TARGET = "slipjax_table_v1"
SWEEPS_TARGET = "slipjax_sweeps_v1"
_VECTOR_BYTES = {"plain": 16, "avx2": 32, "avx512": 64}
REMEDY = "Install a C++17 compiler and reinstall slipjax to build it."


@cache
def _library() -> ctypes.CDLL | str:
    """The registered kernel, or the reason that there is none."""
    path = next(Path(__file__).parent.glob("_kernel*.so"), None)
    if path is None:
        return "the native kernel was not built"
    try:
        library = ctypes.CDLL(str(path))
    except OSError as error:
        return f"the native kernel does not load ({error})"
    for target, handler in ((TARGET, library.SlipjaxTable), (SWEEPS_TARGET, library.SlipjaxSweeps)):
        jax.ffi.register_ffi_target(target, jax.ffi.pycapsule(handler), platform="cpu")
    jax.ffi.register_ffi_target_as_batch_partitionable(TARGET)
    return library


def unavailable() -> str | None:
    """Why the kernel cannot run, or None if it can."""
    library = _library()
    return library if isinstance(library, str) else None


@cache
def warn_once() -> None:
    warnings.warn(
        f"{unavailable()}, so slipjax runs on XLA, which is many times slower on CPU. {REMEDY}",
        RuntimeWarning,
        stacklevel=2,
    )


def instruction_set() -> str | None:
    """What the kernel runs on: the widest that the CPU has, or SLIPJAX_ISA if that is narrower."""
    library = _library()
    if isinstance(library, str):
        return None
    asked = os.environ.get("SLIPJAX_ISA", "avx512")
    if asked not in _VECTOR_BYTES:
        raise ValueError(
            f"SLIPJAX_ISA is {asked!r}; expected one of {', '.join(_VECTOR_BYTES)}. "
            "Unset it to use the widest that the CPU has."
        )
    width = min(_VECTOR_BYTES[asked], library.SlipjaxVectorBytes())
    return next(name for name, size in _VECTOR_BYTES.items() if size == width)


def vector_bytes() -> np.int64:
    return np.int64(_VECTOR_BYTES[instruction_set() or "plain"])


def lower(ctx: Any, operands: tuple, encoded: Encoded, measure: int) -> Any:
    """The custom call, marked so that XLA splits it along sharded batch axes without gathering."""
    rule = jax.ffi.ffi_lowering(TARGET, extra_attributes=_partitioning(ctx))
    return rule(
        ctx,
        *operands,
        code=encoded.code,
        outputs=encoded.outputs,
        constants=encoded.constants,
        slots=np.int64(encoded.slots),
        vector_bytes=vector_bytes(),
        measure=np.int64(measure),
    )


def _partitioning(ctx: Any) -> dict[str, Any]:
    avals = [*ctx.avals_in, *ctx.avals_out]
    batch = avals[0].shape[:-1]
    sizes = [*batch, *(aval.shape[-1] for aval in avals)]
    names = [chr(ord("i") + i) if i < 18 else f"z_{i - 17}" for i in range(len(sizes))]
    lead, own = names[: len(batch)], names[len(batch) :]
    *inputs, result = (f"[{', '.join([*lead, name])}]" for name in own)
    factors = ", ".join(f"{name}={size}" for name, size in zip(names, sizes, strict=True))
    rule = f"({', '.join(inputs)})->({result}) {{{factors}}}, custom"
    return {
        "mhlo.frontend_attributes": mlir.ir_attribute({"num_batch_dims": str(len(batch))}),
        "sdy.sharding_rule": mlir.ir.Attribute.parse(f"#sdy.op_sharding_rule<{rule}>"),
    }
