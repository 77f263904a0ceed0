"""Finding the beats of an arterial pressure trace, and measuring each one.

Unlike the PPG's detector, this leaves nothing out. The trace is cut from foot to foot, so a flush or a closed line
becomes an odd "beat" that `rules` can name.
"""

from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float, Int

SMOOTHING_SECONDS = 0.02
RISE_SECONDS = 0.1  # An upstroke's strength is the height that it gains in this time.
FALL_SECONDS = 0.04
FOOT_SECONDS = 0.2  # A beat's foot lies within this time before the middle of its upstroke.
DIASTOLE_SECONDS = 0.1  # DBP is the lowest pressure in this time before the foot.
SHORTEST_BEAT_SECONDS = 0.25
DICROTIC_SECONDS = 0.55  # The dicrotic wave rises within this time of its beat's upstroke.
WEAKEST_UPSTROKE = 0.3  # A share of the usual upstroke's strength.
STRONGEST_DICROTIC = 0.6  # A share of the strength of the upstroke before.
MAINS_HZ = np.array([50.0, 60.0])
PULSE_TOP_HZ = 19.0  # Hum that the sampling folds below this cannot be told from the pulse.


class Beats(NamedTuple):
    """Consecutive pieces of a trace, one value a piece in each field. Places are in samples, and the rest in mmHg."""

    start: np.ndarray
    stop: np.ndarray  # The sample after the piece's last.
    upstroke: np.ndarray  # The middle of its upstroke.
    is_whole: np.ndarray  # Whether it runs from foot to foot. The pieces next to an end or a join do not.
    sbp: np.ndarray  # The highest pressure.
    dbp: np.ndarray  # The pressure at the foot.
    lowest: np.ndarray
    mean: np.ndarray
    steepest_rise: np.ndarray  # The most that it gains in `FALL_SECONDS`.
    steepest_fall: np.ndarray  # The most that it loses in `FALL_SECONDS`.
    total_fall: np.ndarray  # The sum of all falls. A smooth beat falls by its pulse pressure, a noisy one by more.
    roughness: np.ndarray  # The most by which a sample departs from the smoothed trace.
    hum: np.ndarray  # The amplitude of mains hum in the diastole before it.


def find_upstrokes(
    x: Float[np.ndarray, " n"], fs: float
) -> tuple[Int[np.ndarray, " beats"], Float[np.ndarray, " beats"]]:
    """The middle of each beat's upstroke, in a pressure or a PPG, and its strength.

    A strength is a share of the usual one nearby, and at most 1. Noise has upstrokes too.
    """
    rise = _change(_smooth(x, fs, 2 * SMOOTHING_SECONDS), fs, RISE_SECONDS)
    found = scipy.signal.find_peaks(rise, height=1e-9 * np.ptp(x), distance=max(SHORTEST_BEAT_SECONDS * fs, 1))[0]

    block = max(round(2 * fs), 1)  # Two seconds hold an upstroke at any rate from 30 bpm.
    strongest = np.maximum.reduceat(rise, np.arange(0, len(x), block))
    usual = scipy.ndimage.median_filter(strongest, 5, mode="mirror")
    found = found[rise[found] >= WEAKEST_UPSTROKE * usual[found // block]]

    # The first rise may be the dicrotic wave of a beat that began before the signal did.
    before = np.append(usual[0], rise[found])[:-1]
    is_soon = np.diff(found, prepend=0) < DICROTIC_SECONDS * fs
    found = found[~(is_soon & (rise[found] < STRONGEST_DICROTIC * before))]
    return found, rise[found] / np.maximum(usual[found // block], rise[found])


def measure_beats(abp: Float[np.ndarray, " n"], fs: float, joins: Int[np.ndarray, " joins"]) -> Beats:
    """Cut a trace at each beat's foot and at each join, and measure the pieces.

    `abp` is in mmHg and has no gaps. `joins` holds the samples at which it jumps because a new block starts.
    """
    breaks = np.concatenate([[0], joins, [len(abp)]]).astype(int)
    reach = max(round(FOOT_SECONDS * fs), 1)
    upstrokes, _ = find_upstrokes(abp, fs)
    following = np.searchsorted(breaks, upstrokes, side="right")
    has_room = (upstrokes - breaks[following - 1] >= reach) & (breaks[following] - upstrokes > RISE_SECONDS * fs)
    upstrokes = upstrokes[has_room]
    feet = upstrokes - abp[upstrokes[:, None] - np.arange(reach)[None, :]].argmin(axis=1)

    edges = np.union1d(feet, breaks)
    start, stop = edges[:-1], edges[1:]
    upstroke = start.copy()
    upstroke[np.searchsorted(start, feet)] = upstrokes
    block_start = breaks[np.searchsorted(breaks, start, side="right") - 1]
    diastole = np.maximum(start[:, None] - np.arange(round(DIASTOLE_SECONDS * fs) + 1)[None, :], block_start[:, None])

    smooth = _smooth(abp, fs, SMOOTHING_SECONDS)
    change = _change(smooth, fs, FALL_SECONDS)
    # These work in place, since a long trace spends more time on new memory than on arithmetic.
    falls = np.zeros_like(smooth)
    np.subtract(smooth[:-1], smooth[1:], out=falls[:-1]).clip(0, out=falls[:-1])
    roughness = np.abs(np.subtract(abp, smooth, out=smooth), out=smooth)
    blurred = round((SMOOTHING_SECONDS + FALL_SECONDS) * fs)
    for join in joins:  # The jump at a join is no fault of the line.
        near = slice(max(join - blurred, 0), join + blurred)
        change[near] = falls[near] = roughness[near] = 0

    return Beats(
        start=start,
        stop=stop,
        upstroke=upstroke,
        is_whole=np.isin(start, feet) & np.isin(stop, feet),
        sbp=np.maximum.reduceat(abp, start),
        dbp=abp[diastole].min(axis=1),
        lowest=np.minimum.reduceat(abp, start),
        mean=np.add.reduceat(abp, start) / (stop - start),
        steepest_rise=np.maximum.reduceat(change, start),
        steepest_fall=-np.minimum.reduceat(change, start),
        total_fall=np.add.reduceat(falls, start),
        roughness=np.maximum.reduceat(roughness, start),
        hum=_hum(abp.take(start[:, None] - np.arange(reach)[None, :], mode="clip"), fs),
    )


def _hum(pieces: Float[np.ndarray, "pieces n"], fs: float) -> Float[np.ndarray, " pieces"]:
    """The amplitude of each piece at the stronger of the mains frequencies that this sampling rate can show."""
    hz = MAINS_HZ[np.abs(MAINS_HZ - fs * np.rint(MAINS_HZ / fs)) > PULSE_TOP_HZ]
    window = scipy.signal.get_window("hann", pieces.shape[1])
    waves = np.exp(2j * np.pi * np.outer(np.arange(len(window)) / fs, hz)) * (2 * window / window.sum())[:, None]
    amplitudes = np.abs(np.einsum("pn,nf->pf", pieces - pieces.mean(axis=1, keepdims=True), waves))
    return amplitudes.max(axis=1, initial=0)


def _smooth(x: np.ndarray, fs: float, seconds: float) -> np.ndarray:
    """A moving average over the odd number of samples that is nearest to `seconds`."""
    return scipy.ndimage.uniform_filter1d(x, 2 * int(seconds * fs / 2) + 1, mode="nearest")


def _change(x: np.ndarray, fs: float, seconds: float) -> np.ndarray:
    """How much the signal gains in the `seconds` around each sample."""
    lag = max(round(seconds * fs), 1)
    change, before, after = np.empty_like(x), lag // 2, lag - lag // 2
    np.subtract(x[lag:], x[:-lag], out=change[before : max(len(x) - after, 0)])
    ends = np.r_[0:before, len(x) - after : len(x)].clip(0, len(x) - 1)
    change[ends] = x.take(ends + after, mode="clip") - x.take(ends - before, mode="clip")
    change *= seconds * fs / lag
    return change
