"""Spikes and steps: changes that are too sudden to be blood."""

import numpy as np
import scipy
from jaxtyping import Bool, Float

from ppgjax.signal.filters import runs

STEP_S = 0.01  # Changes are taken over this time or one sample, so that noise does not hide them at a high rate.
BLOCK_S = 4.0
USUAL = 0.9  # This quantile of a block's changes is that of its upstrokes. Glitches are too brief to raise it.
SUDDEN, SHARP, UNSETTLED = 8.0, 10.0, 2.0  # Multiples of the usual change, and for SHARP of the usual bend.
JOINED_S = 0.1  # The two edges of a spike, and its ringing, are one glitch.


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
    mended, faulty = x.copy(), np.zeros(len(x), bool)
    for start, stop in runs(np.isfinite(x)).tolist():
        faulty[start:stop] = _glitches(x[start:stop], fs, usual)
    shifts = np.zeros(len(x))
    reach = max(round(STEP_S * fs), 1)
    for start, stop in runs(faulty).tolist():
        mended[start:stop] = np.linspace(x[start], x[stop - 1], stop - start)
        shifts[start + 1 : stop] = _step(x, start, stop - 1, reach, round(fs)) / max(stop - start - 1, 1)
    mended -= np.cumsum(shifts, out=shifts)
    return mended, faulty


def _glitches(x: np.ndarray, fs: float, quantile: float) -> np.ndarray:
    """Each glitch, with the last good sample before it and the first after it."""
    lag = max(round(STEP_S * fs), 1)
    if len(x) < max(fs, 4 * lag):
        return np.zeros(len(x), bool)
    change = np.pad(x[lag:] - x[:-lag], (lag, 0))
    size, bend = np.abs(change), np.abs(np.pad(change[lag:] - change[:-lag], (lag, 0)))
    usual = _usual(size, fs, quantile)
    unsettled = (size > UNSETTLED * usual) & (usual > 0)
    sudden = unsettled & ((size > SUDDEN * usual) | (bend > SHARP * _usual(bend, fs, quantile)))
    if not sudden.any():
        return sudden
    width = round(JOINED_S * fs) | 1
    parts, count = scipy.ndimage.label(scipy.ndimage.grey_closing(unsettled, width, mode="constant") | unsettled)
    glitches = np.isin(np.arange(count + 1), parts[sudden])[parts]
    return glitches | np.append(glitches[1:], False)


def _usual(sizes: np.ndarray, fs: float, quantile: float) -> np.ndarray:
    """For each sample, the usual size around it; in a pause, that of the whole signal."""
    count = max(int(len(sizes) / fs / BLOCK_S), 1)
    length, longer = divmod(len(sizes), count)  # The first blocks share out what is left over.
    blocks = sizes[: longer * (length + 1)].reshape(-1, length + 1), sizes[longer * (length + 1) :].reshape(-1, length)
    ranks = [int(quantile * rows.shape[1]) for rows in blocks]
    levels = np.concatenate([np.partition(rows, rank)[:, rank] for rows, rank in zip(blocks, ranks, strict=True)])
    levels = np.maximum(scipy.ndimage.maximum_filter1d(levels, 3), np.median(levels))
    return np.repeat(levels, length + (np.arange(count) < longer))


def _step(x: np.ndarray, first: int, last: int, reach: int, second: int) -> float:
    """How far the baseline jumped between two samples; 0 if the pulse itself could have gone that far."""
    before, after = x[max(first - second, 0) : first + 1], x[last : last + second + 1]
    slopes = [(side[reach:] - side[:-reach]) / reach for side in (before, after)]
    known = np.concatenate(slopes)
    known, beside = known[np.isfinite(known)], np.nan_to_num(np.concatenate([slopes[0][-1:], slopes[1][:1]]))
    if not len(known) or abs(x[last] - x[first]) <= np.quantile(np.abs(known), USUAL) * (last - first):
        return 0.0
    return float(x[last] - x[first] - beside.mean() * (last - first))
