"""Refusing signals that would give a wrong graph, or one too large for memory."""

from __future__ import annotations

import math
import sys
import warnings
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ppgjax.errors import InputError

if TYPE_CHECKING:
    from jax import Array
    from numpy.typing import ArrayLike

Signals: TypeAlias = "Array | ArrayLike"

SHORTEST_SERIES = 3  # Fewer samples cannot hide one another.
FEW_COLUMNS, MANY_ROWS = 3, 32  # An array like this is more likely a table of time and PPG than a batch of windows.
SURELY_FREE = 2**26  # Bytes. Asking how much memory is free takes longer than a small graph.


def is_jax(x: object) -> bool:
    """Whether it is a JAX array, traced or not. There is none before something has imported JAX."""
    if x is None or isinstance(x, np.ndarray):
        return False
    jax = sys.modules.get("jax")
    return jax is not None and isinstance(x, jax.Array)


def is_traced(*values: object) -> bool:
    """Whether any value, or any part of a tuple, is hidden by `jit`, `vmap` or `grad`."""
    for value in values:
        if isinstance(value, tuple) and is_traced(*value):
            return True
        if is_jax(value) and isinstance(value, sys.modules["jax"].core.Tracer):
            return True
    return False


def checked(values: Signals, what: str = "the signal", bytes_per_pair: float = 0.0) -> Array | np.ndarray:
    """Real, finite samples along the last axis whose matrices fit in memory, or an `InputError`."""
    x = _as_array(values, what)
    is_jax_number = x.dtype.kind == "V" and np.can_cast(x.dtype, np.float64)  # Such as bfloat16, which NumPy lacks.
    if x.dtype.kind not in "fiub" and not is_jax_number:
        raise InputError(f"{what} holds {x.dtype}; pass real numbers")
    if x.ndim == 0 or x.shape[-1] == 0:
        raise InputError(f"{what} has shape {x.shape}; pass one or more samples along the last axis")
    if x.ndim > 1:
        _check_axes(x.shape, what, is_table=hasattr(values, "columns"))
    check_memory(x.shape, bytes_per_pair)
    if not is_traced(x) and np.count_nonzero(np.isfinite(on_host := np.asarray(x))) < x.size:
        index = np.argwhere(~np.isfinite(on_host))[0].tolist()
        fault = "NaN" if np.isnan(on_host[tuple(index)]) else "infinity"
        raise InputError(f"{what} holds {fault} at index {index}; cut the window to avoid it, or fill it in")
    return x


def check_memory(shape: tuple[int, ...], bytes_per_pair: float) -> None:
    """Raise an `InputError` if the matrices of signals of some shape would not fit in the devices' memory."""
    if (needed := math.prod(shape) * shape[-1] * bytes_per_pair) < SURELY_FREE:
        return
    import jax

    on_device = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit")
    room = on_device * jax.device_count() if on_device else free_memory() * jax.process_count()
    if needed > room:
        raise InputError(
            f"the graphs of {math.prod(shape[:-1]):,} × {shape[-1]:,} samples need {needed / 1e9:,.1f} GB of memory, "
            f"and there are {room / 1e9:,.1f} GB; use vg.edges, cut the signal into shorter windows, or pass fewer"
        )


def free_memory() -> int:
    """The bytes that the host has to spare."""
    import psutil

    return psutil.virtual_memory().available


def _as_array(values: Signals, what: str) -> Array | np.ndarray:
    if type(values) is np.ndarray or is_jax(values):
        return values  # type: ignore[return-value]
    if isinstance(values, np.ndarray) and np.ma.is_masked(values):
        raise InputError(f"{what} has masked samples; cut the window to avoid them, or fill them in")
    try:
        return np.asarray(values)
    except ValueError as error:
        raise InputError(f"{what} is not an array; pass windows of one length") from error


def _check_axes(shape: tuple[int, ...], what: str, is_table: bool) -> None:
    """Catch samples that run down a column, which would be read as many tiny series."""
    rows, n = shape[-2:]
    if rows < SHORTEST_SERIES:
        return
    problem = f"{what} has shape {shape}, but samples must lie along the last axis"
    if n == 1:
        raise InputError(f"{problem}; pass the column itself, such as table['ppg'] or x[..., 0]")
    if (is_table and rows > n) or (n <= FEW_COLUMNS and rows >= MANY_ROWS):
        warnings.warn(
            f"{problem}, so it is read as {rows:,} series of {n} samples; pass one column, or the transpose",
            stacklevel=4,
        )
