"""From samples and time stamps to the whole numbers in which a graph is decided."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from ppgjax.errors import InputError
from ppgjax.graphs.checks import Signals, checked, is_traced
from ppgjax.graphs.host import grid
from ppgjax.graphs.host.loops import as_rows

if TYPE_CHECKING:
    from jaxtyping import Array, Int32

LONG_SAMPLES = 4096  # A longer series is too long for an image, so its counts need not fit the device's 32 bits.
WIDEST_BITS = 50  # Whole numbers up to here pass through float64 with room for its rounding errors.
TIME_BITS = 23  # What is left of an int32 for the times, once the device has cut the samples into bytes.


class Ticks(NamedTuple):
    """Time stamps that pass into a compiled function unharmed. `quantise_times` makes them.

    Attributes:
        counts: Int32 of shape (..., n), from 0 to under 2**23.
        unit: The length of a count in the stamps' own unit, of shape (..., 1). Weights use it.
    """

    counts: Array | np.ndarray
    unit: Array | np.ndarray


Times: TypeAlias = "Signals | Ticks"
CheckedTimes: TypeAlias = "Array | np.ndarray | Ticks | None"


class Counts(NamedTuple):
    """Samples and times as int64 from 0 up, whose cross products fit in 64 bits."""

    values: np.ndarray  # Of shape (series, n).
    ticks: np.ndarray  # Of that shape, or (1, n) if the series share them.
    largest: int  # The largest of the values.


def quantise(x: Signals, *, detrend: bool = True) -> Int32[np.ndarray, "*batch n"]:
    """Whole numbers with the natural graph of `x`, to store or to pass into a compiled function. Runs on the host.

    A window of sensor counts in float64, under any scale, offset and linear trend, gets its exact graph. So does one
    of 32-bit integers, and one of counts of up to 14 bits that were scaled to float32. Any other is rounded, each
    sample by at most 2**-30 of the window's range.

    Args:
        x: Signals of shape (..., n).
        detrend: Allow the result to differ from `x` by a straight line. Pass False for uneven times, horizontal graphs
            and `top_to_bottom`, all of which change with a trend.

    Returns:
        Int32 of the shape of `x`. Scale and offset are not kept, so take weights from `x` itself.

    >>> quantise(0.3 * np.array([4, 1, 2, 2, 4]) + 13)
    array([3, 0, 1, 1, 3], dtype=int32)
    """
    x = checked(x)
    values, largest = _whole_numbers(x, "the signal", bits=31, whole_bits=32, detrend=detrend)
    if largest >= 2**31:  # A window that needs all 32 bits is centred on zero.
        top = values.max(axis=-1, keepdims=True)
        values -= np.where(top >= 2**31, (top + 1) // 2, 0)
    return values.astype(np.int32).reshape(x.shape)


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
    counts = _ticks(stamps, TIME_BITS, TIME_BITS).reshape(stamps.shape)
    span = np.ptp(as_float64(stamps), axis=-1, keepdims=True)
    return Ticks(counts.astype(np.int32), span / np.maximum(counts[..., -1:], 1))


def checked_times(times: Times | None, shape: tuple[int, ...]) -> CheckedTimes:
    """Time stamps that suit signals of some shape, in the form in which they came, or an `InputError`."""
    if times is None:
        return None
    stamps = _rising(checked(times.counts if isinstance(times, Ticks) else times, "`times`"))
    if stamps.shape not in (shape, shape[-1:]):
        raise InputError(f"`times` has shape {stamps.shape}; give a stamp for each sample, {shape[-1:]} or {shape}")
    if isinstance(times, Ticks):
        return times
    if is_traced(stamps):
        remedy = "pass in vg.quantise_times(times) and vg.quantise(x, detrend=False)"
        if stamps.dtype.kind not in "iu":
            raise InputError(f"`times` reached jit or vmap as {stamps.dtype}, which rounds time stamps; {remedy}")
        warnings.warn(
            f"`times` reached jit or vmap as {stamps.dtype}, and the graph is only exact if they span under "
            f"2**{TIME_BITS}; {remedy}",
            stacklevel=3,
        )
    return stamps


def on_host(x: Array | np.ndarray, times: CheckedTimes) -> Counts:
    """The whole numbers for the host's kernels, which have 64 bits to work in."""
    import numba  # noqa: F401  # The kernel will load it anyway, so the counts need not be found in plain Python.

    n = x.shape[-1]
    long = n > LONG_SAMPLES
    if times is None:
        room = 62 - n.bit_length()
        values, largest = _whole_numbers(x, "the signal", room if long else 31, min(room, WIDEST_BITS), detrend=True)
        return Counts(values, np.arange(n)[None], largest)
    values, largest = _whole_numbers(x, "the signal", bits=31, whole_bits=32, detrend=False)
    room = 63 - largest.bit_length()
    stamps = times.counts if isinstance(times, Ticks) else times
    return Counts(values, _ticks(stamps, 31 if long else TIME_BITS, min(room, WIDEST_BITS)), largest)


def as_float64(x: Array | np.ndarray) -> np.ndarray:
    """Samples or stamps as float64. 64-bit integers lose their offset, so that nanoseconds keep their differences."""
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


def _ticks(stamps: Array | np.ndarray, bits: int, whole_bits: int) -> np.ndarray:
    ticks, _ = _whole_numbers(stamps, "`times`", bits, whole_bits, detrend=False)
    if (np.diff(ticks) <= 0).any():
        raise InputError(f"some time stamps are under 2**-{bits - 1} of the window apart; cut the window at its gaps")
    return ticks


def _whole_numbers(
    x: Array | np.ndarray, what: str, bits: int, whole_bits: int, detrend: bool
) -> tuple[np.ndarray, int]:
    """Int64 of shape (series, n), and the largest. Integers are expected to be exact, so rounding them is warned of."""
    if is_traced(x):
        raise InputError(f"{what} must be quantised on the host; do so before jit or vmap, and pass the result in")
    x, too_wide = np.asarray(x), False
    if _is_int64(x):
        x = _above_lowest(x)
        if x.max(initial=0) >= 2**WIDEST_BITS:
            x = x // np.maximum(np.gcd.reduce(x, axis=-1, keepdims=True), 1)
            too_wide = x.max() >= 2**WIDEST_BITS
    float32 = x.dtype.type is np.float32
    counts, largest, rounded = grid.whole_numbers(as_rows(x, np.float64), bits, whole_bits, detrend, float32)
    if x.dtype.kind in "iu" and (too_wide or rounded):
        warnings.warn(
            f"{what} holds integers that span over 2**{whole_bits} steps, and was rounded, so ties may be misjudged; "
            "round it yourself to a coarser unit, or use shorter windows",
            stacklevel=2,
        )
    return counts, largest


def _is_int64(x: np.ndarray) -> bool:
    return x.dtype.kind in "iu" and x.dtype.itemsize == 8


def _above_lowest(x: np.ndarray) -> np.ndarray:
    return (x - x.min(axis=-1, keepdims=True)).view(np.uint64)
