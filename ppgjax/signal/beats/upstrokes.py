"""Which peaks in a PPG's slope start a beat.

Steep ones are accepted first, and give the rhythm. A weak one is accepted only where that rhythm is missing a beat.
"""

import math

import numpy as np
import scipy
from jaxtyping import Bool, Float, Int

from ppgjax.signal.beats.spans import NEIGHBOURS, running_median

Windows = Float[np.ndarray, "windows n"]

SHORTEST_BEAT_S = 0.2  # 240 bpm, and a fifth more for a varying rhythm.
DICROTIC_DELAY_S = 0.45  # The dicrotic wave rises within this time of its beat's upstroke.
STRONG, WEAK = 0.4, 0.12  # The least slopes of strong and weak upstrokes, as fractions of the usual upstroke's.
DICROTIC = 0.7  # A dicrotic wave has under this fraction of the slope, or of the height, of the upstroke before.


def find_upstrokes(
    pulse: Windows, slope: Windows, fs: float, floor: Float[np.ndarray, " windows"]
) -> Int[np.ndarray, " upstrokes"]:
    """The steepest sample of each beat, counted through all windows. A slope under `floor` is rounding or hum."""
    # The padding keeps the windows apart, and lets an upstroke that the edge cuts short close the beat before it.
    padded = np.pad(slope, ((0, 0), (1, math.ceil(SHORTEST_BEAT_S * fs))))
    peaks = scipy.signal.find_peaks(padded.ravel(), floor.min(), distance=SHORTEST_BEAT_S * fs)[0]
    windows, rises = np.divmod(peaks - 1, padded.shape[1])
    steepness = slope[windows, rises]
    share = steepness / np.maximum(_usual_slope(slope, fs)[windows, (rises / fs).astype(int)], floor[windows])
    windows, rises, share = (x[(steepness >= floor[windows]) & (share >= WEAK)] for x in (windows, rises, share))
    strong = (share >= STRONG) & ~_dicrotic(pulse, windows, rises, share, fs)
    return _fill_rhythm(windows, windows * slope.shape[1] + rises, share, strong)


def _usual_slope(slope: Windows, fs: float) -> Float[np.ndarray, "windows seconds"]:
    """For each second, the slope of a typical upstroke nearby. A median ignores artefacts but follows gain changes."""
    seconds = np.ceil(np.arange(0, slope.shape[1] - 1 + 1e-6, fs)).astype(int)
    steepest = scipy.ndimage.maximum_filter1d(np.maximum.reduceat(slope, seconds, axis=1), 3)
    return running_median(steepest.ravel(), np.arange(steepest.size) // len(seconds)).reshape(steepest.shape)


def _dicrotic(
    pulse: Windows, windows: np.ndarray, rises: np.ndarray, share: np.ndarray, fs: float
) -> Bool[np.ndarray, " rises"]:
    """Whether each rise soon follows a much steeper or higher one. The first is compared with a usual upstroke."""
    reach, last = round(0.08 * fs), pulse.shape[1] - 1
    is_first = np.diff(windows, prepend=-1) > 0

    def previous(values: np.ndarray, first: int) -> np.ndarray:
        return np.where(is_first, first, np.roll(values, 1))

    height = pulse[windows, np.minimum(rises + reach, last)] - pulse[windows, np.maximum(rises - reach, 0)]
    lower = (height < DICROTIC * previous(height, 0)) & (rises + reach <= last)
    gentler = share < DICROTIC * previous(share, 1)
    return (rises - previous(rises, 0) < DICROTIC_DELAY_S * fs) & (lower | gentler)


def _fill_rhythm(windows: np.ndarray, rises: np.ndarray, share: np.ndarray, strong: np.ndarray) -> np.ndarray:
    """Keep the strong rises, and add weak ones, steepest first, wherever a window's rhythm is missing a beat."""
    anchors, is_pair = rises[strong], np.diff(windows[strong]) == 0
    starts, stops, owners = anchors[:-1][is_pair], anchors[1:][is_pair], windows[strong][1:][is_pair]
    weak = np.flatnonzero(~strong & np.isin(windows, owners))
    if not len(weak):
        return anchors
    first, last = np.searchsorted(owners, windows[weak]), np.searchsorted(owners, windows[weak], "right") - 1
    middles = (starts + stops) / 2
    period = np.interp(rises[weak].clip(middles[first], middles[last]), middles, running_median(stops - starts, owners))
    # Outside the strong beats only one side can be checked, so a dicrotic wave would pass more easily.
    room = period * np.where((starts[first] < rises[weak]) & (rises[weak] < stops[last]), 0.6, 0.85)
    near = (weak[:, None] + np.arange(-NEIGHBOURS, NEIGHBOURS)[None]).clip(0, len(rises) - 1)
    crowds = (np.abs(rises[near] - rises[weak, None]) <= room[:, None]) & (windows[near] == windows[weak, None])
    chosen, unopposed = strong.copy(), np.flatnonzero(~(crowds & strong[near]).any(axis=1))
    for index in unopposed[np.argsort(-share[weak[unopposed]])]:
        chosen[weak[index]] = not chosen[near[index, crowds[index]]].any()
    return rises[chosen]
