"""Ways in which a sensor spoils a PPG: glitches, overflow, and the noise and plateaus that VGTL-net discards."""

import numpy as np
import scipy
from jaxtyping import Bool, Float, Int

from ppgjax.signal.filters import runs

# Glitches are spikes and steps: changes that are too sudden to be blood.
STEP_S = 0.01  # Changes are taken over this time or one sample, so that noise does not hide them at a high rate.
BLOCK_S = 4.0
BLOCKS_AT_ONCE = 128  # So many fit the CPU's cache.
USUAL = 0.9  # This quantile of a block's changes is that of its upstrokes. Glitches are too brief to raise it.
SUDDEN, SHARP, UNSETTLED = 8.0, 10.0, 2.0  # Multiples of the usual change, and for SHARP of the usual bend.
JOINED_S = 0.1  # The two edges of a spike, and its ringing, are one glitch.

WRAP_BACK_S = 2.0  # Within this time the next beat takes an overflowed signal back.
LEAST_WRAP = 0.6  # As a share of the range of the seconds around.


def mend(
    x: Float[np.ndarray, " n"], fs: float, usual: float = USUAL
) -> tuple[Float[np.ndarray, " n"], Bool[np.ndarray, " n"]]:
    """Bridge a PPG's spikes and close its steps, and mark their samples. Gaps stay gaps.

    `usual` is the quantile that changes are compared with. A lower one finds longer glitches, but also sharp pulses.

    >>> x = np.sin(np.arange(500) / 16)
    >>> mended, faulty = mend(x + 3 * (np.arange(500) >= 250), 100.0)
    >>> runs(faulty).tolist(), bool(np.abs(mended - x).max() < 0.01)
    ([[249, 251]], True)
    """
    x = np.asarray(x, dtype=np.float64)
    faulty = np.zeros(len(x), bool)
    for start, stop in runs(np.isfinite(x)).tolist():
        faulty[start:stop] = _glitches(x[start:stop], fs, usual)
    mended, glitches = x.copy(), runs(faulty)
    reach, shift = max(round(STEP_S * fs), 1), 0.0
    for (start, stop), following in zip(glitches.tolist(), [*glitches[1:, 0], len(x)], strict=False):
        step = _step(x, start, stop - 1, reach, round(fs))
        mended[start:stop] = np.linspace(x[start], x[stop - 1] - step, stop - start) - shift
        shift += step
        mended[stop:following] -= shift
    return mended, faulty


def _glitches(x: np.ndarray, fs: float, quantile: float) -> np.ndarray:
    """Each glitch, with the last good sample before it and the first after it."""
    lag = max(round(STEP_S * fs), 1)
    if len(x) < max(fs, 4 * lag):
        return np.zeros(len(x), bool)
    change = _change(x, lag)
    bend = _change(change, lag)
    size, bend = np.abs(change, out=change), np.abs(bend, out=bend)
    count = max(int(len(x) / fs / BLOCK_S), 1)
    lengths = len(x) // count + (np.arange(count) < len(x) % count)  # The first blocks share out what is left over.
    usual_size, usual_bend = _usual(size, lengths, quantile), _usual(bend, lengths, quantile)
    unsettled = size > np.repeat(np.where(usual_size > 0, UNSETTLED * usual_size, np.inf), lengths)
    at = np.flatnonzero(unsettled)
    block = np.searchsorted(np.cumsum(lengths), at, "right")
    sudden = at[(size[at] > SUDDEN * usual_size[block]) | (bend[at] > SHARP * usual_bend[block])]
    glitches = np.zeros(len(x), bool)
    if len(sudden):
        parts = runs(scipy.ndimage.grey_closing(unsettled, round(JOINED_S * fs) | 1, mode="constant") | unsettled)
        for start, stop in parts[np.unique(np.searchsorted(parts[:, 1], sudden, "right"))].tolist():
            glitches[max(start - 1, 0) : stop] = True
    return glitches


def _change(x: np.ndarray, lag: int) -> np.ndarray:
    """How much each sample has gained since `lag` samples before; 0 at the start."""
    change = np.zeros_like(x)
    np.subtract(x[lag:], x[:-lag], out=change[lag:])
    return change


def _usual(sizes: np.ndarray, lengths: np.ndarray, quantile: float) -> np.ndarray:
    """For each block of these lengths, the usual size around it; in a pause, that of the whole signal."""
    edges = np.cumulative_sum(lengths, include_initial=True)
    levels = np.empty(len(lengths))
    for length in np.unique(lengths).tolist():
        alike, rank = np.flatnonzero(lengths == length), int(quantile * length)
        for some in np.array_split(alike, 1 + len(alike) // BLOCKS_AT_ONCE):
            levels[some] = np.partition(sizes[edges[some[0]] : edges[some[-1] + 1]].reshape(-1, length), rank)[:, rank]
    return np.maximum(scipy.ndimage.maximum_filter1d(levels, 3), np.median(levels))


def _step(x: np.ndarray, first: int, last: int, reach: int, second: int) -> float:
    """How far the baseline jumped between two samples; 0 if the pulse itself could have gone that far."""
    before, after = x[max(first - second, 0) : first + 1], x[last : last + second + 1]
    slopes = [(side[reach:] - side[:-reach]) / reach for side in (before, after)]
    known = np.concatenate(slopes)
    known, beside = known[np.isfinite(known)], np.nan_to_num(np.concatenate([slopes[0][-1:], slopes[1][:1]]))
    if not len(known) or abs(x[last] - x[first]) <= np.quantile(np.abs(known), USUAL) * (last - first):
        return 0.0
    return float(x[last] - x[first] - beside.mean() * (last - first))


def overflows(x: Float[np.ndarray, " n"], fs: float) -> Int[np.ndarray, " jumps"]:
    """The samples at which a signal that is too large for its bits has just wrapped round.

    A wrap is a jump across the whole range in one sample, which would be an ordinary step if the two ends of the range
    were joined. It counts if a wrap the other way lies near.

    >>> counts = np.round(600 + 500 * np.sin(np.arange(100) / 16))
    >>> overflows(counts, 100.0).tolist(), overflows(counts % 1024, 100.0).tolist()
    ([], [17, 35])
    """
    if len(x) < 6:
        return np.zeros(0, int)
    steps, block = np.diff(x), max(round(WRAP_BACK_S * fs / 2), 1)
    ranges, sizes = _ranges(x, block), np.abs(steps)
    jumps = np.flatnonzero(sizes > np.repeat(LEAST_WRAP * ranges, block)[: len(steps)])
    jumps = jumps[(jumps >= 2) & (jumps < len(steps) - 2)]
    local_range = ranges[jumps // block]
    # Noise at the edge of the range wraps back and forth, so the steps beside a jump are unwrapped too.
    beside = sizes[jumps[:, None] + np.array([[-2, -1, 1, 2]])]
    usual = np.minimum(beside, np.abs(local_range[:, None] - beside)).max(axis=1)
    is_wrap = (usual > 0) & (usual < sizes[jumps] / 3) & (local_range - sizes[jumps] <= 1.5 * usual)
    jumps = jumps[is_wrap & (beside.min(axis=1) < sizes[jumps] / 10)]
    is_pair = (np.diff(jumps) <= WRAP_BACK_S * fs) & (steps[jumps[1:]] * steps[jumps[:-1]] < 0)
    return np.union1d(jumps[:-1][is_pair], jumps[1:][is_pair]) + 1


def _ranges(x: np.ndarray, block: int) -> np.ndarray:
    """For each block of samples, the range of the signal in it and its two neighbours."""
    firsts = np.arange(0, len(x), block)
    highs = np.nan_to_num(np.fmax.reduceat(x, firsts), nan=-np.inf)
    lows = np.nan_to_num(np.fmin.reduceat(x, firsts), nan=np.inf)
    return scipy.ndimage.maximum_filter1d(highs, 3) - scipy.ndimage.minimum_filter1d(lows, 3)


def sample_entropy(x: Float[np.ndarray, " n"]) -> float:
    """Sample entropy (Richman and Moorman 2000): how seldom two stretches that start alike go on alike.

    The stretches have two samples, and are alike within 0.2 standard deviations of the signal. Time and memory
    grow with the square of the length.

    >>> sample_entropy(np.tile([0.0, 1.0, 2.0], 20))
    0.0
    """
    centred = (x - x.mean()).astype(np.float32)
    apart = np.subtract.outer(centred, centred)
    near = np.abs(apart, out=apart) <= 0.2 * centred.std()
    n = max(len(x) - 2, 0)
    alike = near[:n, :n] & near[1 : n + 1, 1 : n + 1]
    shorter, longer = np.count_nonzero(alike) - n, np.count_nonzero(alike & near[2:, 2:]) - n
    return float(np.log(shorter / longer)) if longer else np.inf


def longest_plateau(x: Float[np.ndarray, " n"]) -> int:
    """The length of the longest run of equal samples.

    >>> longest_plateau(np.array([1.0, 2.0, 2.0, 2.0, 1.0]))
    3
    """
    ends = np.concatenate([[-1], np.flatnonzero(x[1:] != x[:-1]), [len(x) - 1]])
    return int((ends[1:] - ends[:-1]).max())
