"""Refusing signals that would give a wrong graph, or one too large for memory."""

import math
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import psutil
from jaxtyping import Array
from numpy.typing import ArrayLike

from ppgjax.errors import InputError

Signals = Array | ArrayLike

SHORTEST_SERIES = 3  # Fewer samples cannot hide one another.
FEW_COLUMNS, MANY_ROWS = 3, 32  # An array like this is more likely a table of time and PPG than a batch of windows.


def is_traced(*values: object) -> bool:
    """Whether any value, or any part of a tuple, is hidden by `jit`, `vmap` or `grad`.

    Args:
        *values: Arrays, tuples of arrays, or None.
    """
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def checked(values: Signals, what: str = "the signal", bytes_per_pair: float = 0.0) -> Array | np.ndarray:
    """Real, finite samples along the last axis, or an `InputError`."""
    x = _as_array(values, what)
    if not any(jnp.issubdtype(x.dtype, kind) for kind in (jnp.floating, jnp.integer, jnp.bool_)):
        raise InputError(f"{what} holds {x.dtype}; pass real numbers")
    if x.ndim == 0 or x.shape[-1] == 0:
        raise InputError(f"{what} has shape {x.shape}; pass one or more samples along the last axis")
    _check_axes(x.shape, what, is_table=hasattr(values, "columns"))
    check_memory(x.shape, bytes_per_pair)
    if not is_traced(x) and not np.isfinite(on_host := np.asarray(x)).all():
        index = np.argwhere(~np.isfinite(on_host))[0].tolist()
        fault = "NaN" if np.isnan(on_host[tuple(index)]) else "infinity"
        raise InputError(f"{what} holds {fault} at index {index}; cut the window to avoid it, or fill it in")
    return x


def check_memory(shape: tuple[int, ...], bytes_per_pair: float) -> None:
    """Raise an `InputError` if the matrices of some signals would not fit in the devices' memory.

    Args:
        shape: That of the signals, (..., n).
    """
    if (needed := math.prod(shape) * shape[-1] * bytes_per_pair) < 2**25:  # Asking takes longer than a small batch.
        return
    on_device = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit")
    room = on_device * jax.device_count() if on_device else psutil.virtual_memory().available * jax.process_count()
    if needed > room:
        raise InputError(
            f"the graphs of {math.prod(shape[:-1]):,} × {shape[-1]:,} samples need {needed / 1e9:,.1f} GB of memory, "
            f"and there are {room / 1e9:,.1f} GB; use vg.edges, cut the signal into shorter windows, or pass fewer"
        )


def _as_array(values: Signals, what: str) -> Array | np.ndarray:
    if np.ma.is_masked(values):
        raise InputError(f"{what} has masked samples; cut the window to avoid them, or fill them in")
    try:
        return values if isinstance(values, jax.Array) else np.asarray(values)
    except ValueError as error:
        raise InputError(f"{what} is not an array; pass windows of one length") from error


def _check_axes(shape: tuple[int, ...], what: str, is_table: bool) -> None:
    """Catch samples that run down a column, which would be read as many tiny series."""
    if len(shape) < 2 or shape[-2] < SHORTEST_SERIES:
        return
    rows, n = shape[-2:]
    problem = f"{what} has shape {shape}, but samples must lie along the last axis"
    if n == 1:
        raise InputError(f"{problem}; pass the column itself, such as table['ppg'] or x[..., 0]")
    if (is_table and rows > n) or (n <= FEW_COLUMNS and rows >= MANY_ROWS):
        warnings.warn(
            f"{problem}, so it is read as {rows:,} series of {n} samples; pass one column, or the transpose",
            stacklevel=4,
        )
