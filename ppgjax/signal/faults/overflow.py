"""A PPG that is too large for its bits, so that it leaves at one end of its range and comes back at the other."""

import numpy as np
import scipy
from jaxtyping import Float, Int

_NEAR_SECONDS = 2.0  # Within this time the next beat takes an overflowed signal back.
_LEAST_JUMP = 0.6  # As a share of the range of the seconds around.


def overflows(x: Float[np.ndarray, " n"], fs: float) -> Int[np.ndarray, " jumps"]:
    """The samples at which a signal has just wrapped round.

    A wrap is a jump across the whole range in one sample, which would be an ordinary step if the two ends of the range
    were joined. It counts if a wrap the other way lies near.

    >>> counts = np.round(600 + 500 * np.sin(np.arange(100) / 16))
    >>> overflows(counts, 100.0).tolist(), overflows(counts % 1024, 100.0).tolist()
    ([], [17, 35])
    """
    if len(x) < 6:
        return np.zeros(0, int)
    steps, block = np.diff(x), max(round(_NEAR_SECONDS * fs / 2), 1)
    ranges, sizes = _ranges(x, block), np.abs(steps)
    jumps = np.flatnonzero(sizes > np.repeat(_LEAST_JUMP * ranges, block)[: len(steps)])
    jumps = jumps[(jumps >= 2) & (jumps < len(steps) - 2)]
    local_range = ranges[jumps // block]
    # Noise at the edge of the range wraps back and forth, so the steps beside a jump are unwrapped too.
    beside = sizes[jumps[:, None] + np.array([[-2, -1, 1, 2]])]
    usual = np.minimum(beside, np.abs(local_range[:, None] - beside)).max(axis=1)
    is_wrap = (usual > 0) & (usual < sizes[jumps] / 3) & (local_range - sizes[jumps] <= 1.5 * usual)
    jumps = jumps[is_wrap & (beside.min(axis=1) < sizes[jumps] / 10)]
    is_pair = (np.diff(jumps) <= _NEAR_SECONDS * fs) & (steps[jumps[1:]] * steps[jumps[:-1]] < 0)
    return np.union1d(jumps[:-1][is_pair], jumps[1:][is_pair]) + 1


def _ranges(x: np.ndarray, block: int) -> np.ndarray:
    """For each block of samples, the range of the signal in it and its two neighbours."""
    firsts = np.arange(0, len(x), block)
    highs = np.nan_to_num(np.fmax.reduceat(x, firsts), nan=-np.inf)
    lows = np.nan_to_num(np.fmin.reduceat(x, firsts), nan=np.inf)
    return scipy.ndimage.maximum_filter1d(highs, 3) - scipy.ndimage.minimum_filter1d(lows, 3)
