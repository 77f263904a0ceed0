"""From samples and time stamps to the whole numbers in which a graph is decided."""

import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int32

from ppgjax.errors import InputError
from ppgjax.graphs import grid
from ppgjax.graphs.checks import Signals, checked, is_traced
from ppgjax.graphs.kernels import visibility

LONG_SAMPLES = 4096  # A longer series is too long for an image, so its counts need not fit the device's 32 bits.
WIDEST_BITS = 50  # Whole numbers up to here pass through float64 with room for its rounding errors.


class Ticks(NamedTuple):
    """Time stamps that pass into a compiled function unharmed. `quantise_times` makes them.

    Attributes:
        counts: Int32 of shape (..., n), from 0 to under 2**23.
        unit: The length of a count in the stamps' own unit, of shape (..., 1). Weights use it.
    """

    counts: Array | np.ndarray
    unit: Array | np.ndarray


Times = Signals | Ticks
CheckedTimes = Array | np.ndarray | Ticks | None


def quantise(x: Signals, *, detrend: bool = True) -> Int32[np.ndarray, "*batch n"]:
    """Whole numbers with the natural graph of `x`, to store or to pass into a compiled function. Runs on the host.

    A window of sensor counts in float64, under any scale, offset and linear trend, gets its exact graph, as does one
    of 32-bit integers. Any other is rounded, each sample by at most 2**-30 of the window's range.

    Args:
        x: Signals of shape (..., n).
        detrend: Allow the result to differ from `x` by a straight line. Pass False for uneven times, horizontal graphs
            and `top_to_bottom`, all of which change with a trend.

    Returns:
        Int32 of the shape of `x`. Scale and offset are not kept, so take weights from `x` itself.

    >>> quantise(0.3 * np.array([4, 1, 2, 2, 4]) + 13)
    array([3, 0, 1, 1, 3], dtype=int32)
    """
    return as_int32(_whole_numbers(checked(x), "the signal", bits=31, whole_bits=32, detrend=detrend))


def quantise_times(times: Signals) -> Ticks:
    """Time stamps in the form to pass into a compiled function, beside `quantise(x, detrend=False)`. Runs on the host.

    They are exact if they are multiples of one step, such as a millisecond, and span under 2**23 steps. Others are
    rounded to about 2**-23 of the window, with a warning if they are integers.

    Args:
        times: Rising stamps of shape (..., n) in any unit, such as Unix seconds in float64 or nanoseconds in int64.

    Returns:
        What `adjacency` and `weighted` take as `times`.

    >>> quantise_times([1_700_000_000.008, 1_700_000_000.016, 1_700_000_000.04]).counts
    array([0, 1, 4], dtype=int32)
    """
    stamps = _rising(checked(times, "`times`"))
    counts = _host_ticks(stamps, visibility.TIME_BITS, visibility.TIME_BITS)
    span = np.ptp(as_float64(stamps), axis=-1, keepdims=True)
    return Ticks(counts.astype(np.int32), span / np.maximum(counts[..., -1:], 1))


def checked_times(times: Times | None, shape: tuple[int, ...]) -> CheckedTimes:
    """Time stamps that suit some signals, or an `InputError`. Warns of stamps that JAX has cast to 32 bits.

    Returns an array, `Ticks` or None, as was passed.
    """
    if times is None:
        return None
    stamps = _rising(checked(times.counts if isinstance(times, Ticks) else times, "`times`"))
    if stamps.shape not in (shape, shape[-1:]):
        raise InputError(f"`times` has shape {stamps.shape}; give a stamp for each sample, {shape[-1:]} or {shape}")
    if isinstance(times, Ticks):
        return times
    if is_traced(stamps):
        warnings.warn(
            f"`times` reached jit or vmap as {stamps.dtype}, where stamps are rounded or wrap around, so the graph may "
            "be wrong; pass in vg.quantise_times(times) and vg.quantise(x, detrend=False)",
            stacklevel=3,
        )
    return stamps


def on_host(x: Array | np.ndarray, times: CheckedTimes) -> tuple[np.ndarray, np.ndarray]:
    """Samples and times as whole numbers whose cross products fit in 64 bits.

    Returns two int64 arrays, from 0 up: the samples with a series in each row, and the times in one row or as many.
    """
    n = x.shape[-1]
    long = n > LONG_SAMPLES
    if times is None:
        room = 62 - n.bit_length()
        bits = room if long else 31
        values = _whole_numbers(x, "the signal", bits, min(room, WIDEST_BITS), detrend=True, probe=True)
        return values.reshape(-1, n), np.arange(n).reshape(1, n)
    values = _whole_numbers(x, "the signal", bits=31, whole_bits=32, detrend=False, probe=True)
    room = 63 - int(values.max(initial=0)).bit_length()
    stamps = times.counts if isinstance(times, Ticks) else times
    ticks = _host_ticks(stamps, 31 if long else visibility.TIME_BITS, min(room, WIDEST_BITS))
    return values.reshape(-1, n), ticks.reshape(-1, n)


def on_device(x: Array | np.ndarray, times: CheckedTimes) -> tuple[Array | np.ndarray, Array | None, int]:
    """Samples and times as int32, where either is traced.

    Returns the samples, the times in the same shape or None, and how many bits the samples may span.
    """
    ticks = None if times is None else jnp.broadcast_to(_device_ticks(times), x.shape)
    if not is_traced(x):
        return quantise(x, detrend=times is None), ticks, 32
    if x.dtype.itemsize > 4:
        return _round_on_device(x - x[..., :1], bits=30), ticks, 32
    if jnp.issubdtype(x.dtype, jnp.floating):
        return _round_on_device(x, bits=30), ticks, 32
    if x.dtype == jnp.uint32:
        x = x - np.uint32(2**31)
    return x.astype(jnp.int32), ticks, 8 * x.dtype.itemsize


def as_int32(counts: np.ndarray) -> np.ndarray:
    """Narrow whole numbers, centring on zero any window that needs all 32 bits.

    Args:
        counts: Int64 from 0 to under 2**32, of shape (..., n).
    """
    if counts.max(initial=0) >= 2**31:
        top = counts.max(axis=-1, keepdims=True)
        counts = counts - np.where(top >= 2**31, (top + 1) // 2, 0)
    return counts.astype(np.int32)


def as_float64(x: Array | np.ndarray) -> np.ndarray:
    """Samples or stamps as float64, with their differences kept.

    Returns the values. 64-bit integers lose their offset: nanosecond stamps exceed float64, but their differences do
    not.
    """
    x = np.asarray(x)
    return (_above_lowest(x) if _is_int64(x) else x).astype(np.float64, copy=False)


def heights(x: Array | np.ndarray) -> np.ndarray:
    """Float64 in the same order as the samples, which is all that a horizontal graph or a direction depends on."""
    x = np.asarray(x)
    return (ranks(x) if _is_int64(x) or x.dtype.itemsize > 8 else x).astype(np.float64, copy=False)


def ranks(x: Array | np.ndarray) -> np.ndarray:
    """Int32 in the same order as the samples, which a cast to 32 bits would not keep."""
    return np.unique(np.asarray(x), return_inverse=True)[1].reshape(x.shape).astype(np.int32)


def _rising(stamps: Array | np.ndarray) -> Array | np.ndarray:
    if not is_traced(stamps) and (np.diff(as_float64(stamps)) <= 0).any():
        raise InputError("`times` must rise from each sample to the next; sort the samples and drop repeated stamps")
    return stamps


def _host_ticks(stamps: Array | np.ndarray, bits: int, whole_bits: int) -> np.ndarray:
    ticks = _whole_numbers(stamps, "`times`", bits, whole_bits, detrend=False)
    if (np.diff(ticks) <= 0).any():
        raise InputError(f"some time stamps are under 2**-{bits - 1} of the window apart; cut the window at its gaps")
    return ticks


def _device_ticks(times: Array | np.ndarray | Ticks) -> Array:
    if isinstance(times, Ticks):
        return jnp.asarray(times.counts)
    if is_traced(times):
        return _round_on_device(times - times[..., :1], bits=visibility.TIME_BITS - 1)
    return jnp.asarray(quantise_times(times).counts)


def _whole_numbers(
    x: Array | np.ndarray, what: str, bits: int, whole_bits: int, detrend: bool, probe: bool = False
) -> np.ndarray:
    """`grid.whole_numbers` in any shape. Integers are expected to be exact, so rounding them earns a warning."""
    if is_traced(x):
        raise InputError(f"{what} must be quantised on the host; do so before jit or vmap, and pass the result in")
    rows, too_wide = np.asarray(x).reshape(-1, x.shape[-1]), False
    if _is_int64(rows):
        rows = _above_lowest(rows)
        if rows.max(initial=0) >= 2**WIDEST_BITS:
            rows = rows // np.maximum(np.gcd.reduce(rows, axis=-1, keepdims=True), 1)
            too_wide = rows.max() >= 2**WIDEST_BITS
    counts, rounded = grid.whole_numbers(rows.astype(np.float64, copy=False), bits, detrend, whole_bits, probe)
    if rows.dtype.kind in "iu" and (too_wide or rounded.any()):
        warnings.warn(
            f"{what} holds integers that span over 2**{whole_bits} steps, and was rounded, so ties may be misjudged; "
            "round it yourself to a coarser unit, or use shorter windows",
            stacklevel=2,
        )
    return counts.reshape(x.shape)


def _is_int64(x: np.ndarray) -> bool:
    return x.dtype.kind in "iu" and x.dtype.itemsize == 8


def _above_lowest(x: np.ndarray) -> np.ndarray:
    return (x - x.min(axis=-1, keepdims=True)).view(np.uint64)


def _round_on_device(x: Array | np.ndarray, bits: int) -> Array:
    """Scale each window by a power of two, which is exact, to magnitudes of at most 2**bits, and round."""
    x = jax.lax.stop_gradient(x).astype(float)
    shift = bits - jnp.frexp(jnp.abs(x).max(axis=-1, keepdims=True))[1]
    for part in (shift // 2, shift - shift // 2):  # In halves, as the whole factor may exceed float32.
        x = x * jax.lax.bitcast_convert_type((jnp.clip(part, -126, 127).astype(jnp.int32) + 127) << 23, jnp.float32)
    return jnp.rint(x).astype(jnp.int32)
