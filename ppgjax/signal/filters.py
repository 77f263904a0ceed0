"""Zero-phase filters and resampling along the last axis."""

import functools
import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np
import scipy
from jaxtyping import Bool, Float, Int

_LARGEST_DENOMINATOR = 2000  # Of a ratio of rates that is resampled in one step. The filter's length grows with it.
_SPLINE_ORDER = 5
_SPLINE_MARGIN = 16  # Samples added at each end, so that the spline's own edge effects fall outside the signal.


def runs(mask: Bool[np.ndarray, " n"]) -> Int[np.ndarray, "runs 2"]:
    """A row for each stretch of true values: its first sample, and the sample after its last.

    >>> runs(np.array([True, True, False, True])).tolist()
    [[0, 2], [3, 4]]
    """
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def longest_runs(masks: Bool[np.ndarray, "rows n"]) -> Int[np.ndarray, " rows"]:
    """The length of the longest stretch of true values in each row.

    >>> longest_runs(np.array([[True, False, True], [True, True, False], [False, False, False]])).tolist()
    [1, 2, 0]
    """
    starts, stops = runs(np.pad(masks, ((0, 0), (0, 1))).ravel()).T  # The padding ends a run with its row.
    longest = np.zeros(len(masks), int)
    np.maximum.at(longest, starts // (masks.shape[1] + 1), stops - starts)
    return longest


def between_gaps(transform: Callable[[np.ndarray], np.ndarray], x: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """Apply a transform to each finite stretch on its own."""
    result = np.full(len(x), np.nan)
    for start, stop in runs(np.isfinite(x)):
        result[start:stop] = transform(x[start:stop])
    return result


def bandpass(
    x: Float[np.ndarray, "*batch n"], fs: float, low_hz: float, high_hz: float
) -> Float[np.ndarray, "*batch n"]:
    """Butterworth band-pass, run forwards and backwards so that it adds no delay. One signal may have gaps."""
    sections = _butterworth(2, (low_hz, min(high_hz, 0.45 * fs)), "bandpass", fs)

    def filtered(part: np.ndarray) -> np.ndarray:
        return scipy.signal.sosfiltfilt(sections, part, padlen=min(round(fs / low_hz), part.shape[-1] - 1))

    return between_gaps(filtered, x) if x.ndim == 1 else filtered(x)


def lowpass(x: Float[np.ndarray, "*batch n"], fs: float, hz: float) -> Float[np.ndarray, "*batch n"]:
    """Butterworth low-pass, run forwards and backwards. A straight line passes unchanged.

    >>> lowpass(np.arange(3.0), 100.0, 8.0).tolist()
    [0.0, 1.0, 2.0]
    """
    n = x.shape[-1]
    first, last = x[..., :1], x[..., -1:]
    line = np.arange(n) * ((last - first) / max(n - 1, 1)) + first  # The filter would ring on a drift at both ends.
    line[..., -1:] = last
    sections = _butterworth(4, hz, "lowpass", fs)
    return line + scipy.signal.sosfiltfilt(sections, x - line, padlen=min(round(4 * fs / hz), n - 1))


@functools.lru_cache
def _butterworth(order: int, hz: float | tuple[float, float], kind: str, fs: float) -> np.ndarray:
    return scipy.signal.butter(order, hz, kind, fs=fs, output="sos")


def resample(x: Float[np.ndarray, "*batch n"], fs: float, new_fs: float) -> Float[np.ndarray, "*batch m"]:
    """Resample a stretch without gaps, with an anti-aliasing filter. At the same rate it is returned untouched.

    Sample k of the result lies at k / new_fs seconds, however large k is.
    """
    ratio = new_fs / fs
    fraction = Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR)
    if math.isclose(fraction, ratio, rel_tol=1e-12):
        return _resample_by(x, fraction)
    # No small fraction equals a ratio such as 125 / 124.945, and a rounded one would let time drift. So come within
    # a few percent of the new rate with a fraction, and then interpolate at the exact times.
    rough = Fraction(ratio).limit_denominator(math.ceil(20 / min(ratio, 1)))
    places = np.arange(max(int(x.shape[-1] * ratio), 1)) * (float(rough) / ratio)
    return np.apply_along_axis(_interpolate, -1, _resample_by(x, rough), places)


def _resample_by(x: np.ndarray, ratio: Fraction) -> np.ndarray:
    if ratio == 1:
        return x
    # The filter's phases differ slightly in gain, which would turn a large offset into ripple.
    offset = x.mean(axis=-1, keepdims=True)
    padding = "antireflect" if x.shape[-1] > 1 else "edge"
    up, down = ratio.as_integer_ratio()
    return scipy.signal.resample_poly(x - offset, up, down, -1, _lowpass(max(up, down)), padtype=padding) + offset


def _interpolate(x: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The values of a spline through the samples, at places that are counted in samples."""
    padded = np.pad(x - x[0], _SPLINE_MARGIN, "reflect", reflect_type="odd")
    return x[0] + scipy.ndimage.map_coordinates(padded, places[None] + _SPLINE_MARGIN, order=_SPLINE_ORDER)


@functools.lru_cache
def _lowpass(factor: int) -> np.ndarray:
    """The filter that `resample_poly` would design. Designing it takes longer than running it on a short stretch."""
    return scipy.signal.firwin(20 * factor + 1, 1 / factor, window=("kaiser", 5.0))
