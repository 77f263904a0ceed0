"""The acceleration plethysmogram (APG): the PPG's second derivative, and the vascular types that it shows."""

import math

import numpy as np
import scipy
from jaxtyping import Float

TYPES = tuple("ABCDEF")
# The ageing indices at which one type ends and the next begins. None are published, so these are our own.
TYPE_BORDERS = (-1.25, -1.0, -0.75, -0.5, -0.25)
SHORTEST_BEAT_S = 0.24
LEAST_OVERLAP_S = 0.25


def acceleration(ppg: Float[np.ndarray, " n"], fs: float, smoothing_s: float) -> Float[np.ndarray, " n"]:
    """A PPG's second derivative per s², after Gaussian smoothing with a standard deviation of `smoothing_s`.

    It is NaN near the ends, where the smoothing would reach outside.

    >>> acceleration(np.arange(9.0) ** 2, 1.0, 0.5).round(6).tolist()
    [nan, nan, nan, 2.0, 2.0, 2.0, nan, nan, nan]
    """
    smooth = scipy.ndimage.gaussian_filter1d(ppg, smoothing_s * fs, mode="constant", cval=np.nan)
    return np.diff(smooth, 2, prepend=np.nan, append=np.nan) * fs**2


def vascular_type(ageing_index: float) -> str | None:
    """A letter from A, for the most elastic arteries, to F, for the stiffest. None if the index is NaN.

    >>> vascular_type(-1.1)
    'B'
    """
    return None if math.isnan(ageing_index) else TYPES[np.searchsorted(TYPE_BORDERS, ageing_index, side="right")]


def periodic(x: Float[np.ndarray, " n"], fs: float) -> Float[np.ndarray, " twice"]:
    """Forecast a signal by repeating its last period.

    Returns:
        2n samples: the last period repeated backwards over the n observed, and forwards over the next n. If x is too
        short to show a period, all are its mean.
    """
    lags = np.arange(round(SHORTEST_BEAT_S * fs), len(x) - round(LEAST_OVERLAP_S * fs) + 1)
    if len(lags) < 3:
        return np.full(2 * len(x), x.mean())
    before_the_end = len(x) - 1 - np.arange(2 * len(x))
    return np.interp(len(x) - 1 - before_the_end % _best_lag(x, lags), np.arange(len(x)), x)


def _best_lag(x: np.ndarray, lags: np.ndarray) -> float:
    """The lag at which x best matches itself, in samples, refined by a parabola to a fraction of one."""
    energy = np.cumsum(np.square(x, dtype=float)) + 1e-100
    shared = energy[-1 - lags] + energy[-1] - energy[lags - 1] + 1e-9 * energy[-1]
    similarity = 2 * np.correlate(x, x, "full")[len(x) - 1 + lags] / shared
    peaks = scipy.signal.argrelmax(similarity)[0]
    if not len(peaks):
        return float(lags[similarity.argmax()])
    # Two quiet ends match by chance, so a match counts for less when it covers little of the signal's energy.
    best = peaks[np.argmax((similarity * shared / (shared + 0.1 * energy[-1]))[peaks])]
    rise, fall = similarity[best] - similarity[[best - 1, best + 1]]
    return float(lags[best] + (rise - fall) / (2 * (rise + fall)))
