"""The beat detector.

Each beat starts with an upstroke, a peak in the signal's slope. Steep upstrokes are accepted first, and give the
rhythm. A weak one is accepted only where that rhythm is missing a beat. Stretches whose successive upstrokes differ in
shape are rejected as noise.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Bool, Float, Int

from ppgjax.errors import InputError
from ppgjax.signal.beats.spans import argmax_in
from ppgjax.signal.filters import bandpass, resample, runs

BAND_HZ = (0.4, 8.0)
LOWEST_FS = 10.0
WORKING_FS = 100.0  # Slower signals are interpolated to this rate or a little more.
SHORTEST_BEAT_S, LONGEST_BEAT_S = 0.2, 2.4  # 30 to 240 bpm, and a fifth more for a varying rhythm.
DICROTIC_DELAY_S = 0.45  # The dicrotic wave rises within this time of its beat's upstroke.
STRONG, WEAK = 0.4, 0.12  # The least slopes of strong and weak upstrokes, as fractions of the usual upstroke's.
DICROTIC = 0.7  # A dicrotic wave has under this fraction of the slope, or of the height, of the upstroke before.
FOOT, SLOPING_FOOT = 0.02, 0.15  # The slope at a beat's onset, as a fraction of its upstroke's. See `_feet`.
SHORTEST_USUAL_BEAT_S = 0.22  # A steady rhythm that is faster than this is a sensor's ripple.
LEAST_SIMILARITY = 0.7  # Successive upstrokes with a lower cosine similarity are noise.
NEIGHBOURS = 9  # The width of running medians, in beats or in seconds.


class Trace(NamedTuple):
    """A stretch of PPG without gaps, interpolated and filtered, with its upstrokes.

    Attributes:
        raw: The interpolated signal, less its mean.
        pulse: That signal after band-pass filtering.
        slope: The slope of `pulse`, per sample.
        upstrokes: The index of each upstroke's steepest point in these arrays.
        fs: The rate of these arrays in Hz.
        factor: How many times higher that is than the original signal's rate.
        start: Where the stretch starts, in samples of the original signal.
    """

    raw: np.ndarray
    pulse: np.ndarray
    slope: np.ndarray
    upstrokes: np.ndarray
    fs: float
    factor: int
    start: int

    def beats(self) -> tuple[Int[np.ndarray, "beats 3"], Bool[np.ndarray, " beats"]]:
        """Cut the stretch into one candidate beat for each upstroke but the last.

        Returns the onset, peak and end of each, in samples of the original signal; and whether it is a whole beat of a
        possible length.
        """
        feet, rises = _feet(self.slope, self.upstrokes), self.upstrokes[:-1]
        onsets, ends = feet[:-1], feet[1:]
        whole = (onsets >= 0) & (ends > rises + self.factor)
        timely = (ends - onsets >= SHORTEST_BEAT_S * self.fs) & (ends - onsets <= LONGEST_BEAT_S * self.fs)
        plausible = running_median(np.diff(self.upstrokes)) >= SHORTEST_USUAL_BEAT_S * self.fs
        peaks = argmax_in(self.pulse, rises, np.maximum(rises, (rises + ends) // 2) + 1)
        beats = np.rint(np.column_stack([onsets, peaks, ends]) / self.factor).astype(np.int64)
        return self.start + beats, whole & timely & plausible

    def similarity(self, own_only: bool = False) -> Float[np.ndarray, " beats"]:
        """Compare the slope from 0.15 s before each upstroke to 0.45 s after it with that around the next.

        The result is a cosine similarity, from -1 to 1, for each upstroke but the last. `own_only` stops short of the
        following upstroke, so that an irregular rhythm does not lower it.
        """
        lags = np.rint(np.arange(-0.15, 0.45, 0.02) * self.fs).astype(int)
        samples = self.upstrokes[:, None] + lags
        inside = (samples >= 0) & (samples < len(self.slope))
        if own_only:
            inside &= samples < np.append(self.upstrokes[1:] + lags[0], len(self.slope))[:, None]
        shapes, shared = self.slope.take(samples, mode="clip"), inside[:-1] & inside[1:]
        this, following = shapes[:-1] * shared, shapes[1:] * shared
        norms = np.linalg.norm(this, axis=1) * np.linalg.norm(following, axis=1)
        return np.divide((this * following).sum(axis=1), norms, out=np.zeros(len(norms)), where=norms > 0)


def find_beats(x: Float[np.ndarray, " n"], fs: float) -> Int[np.ndarray, "beats 3"]:
    """Find the whole beats in a PPG. No beat crosses a gap or a flat stretch, and noise gives few or none.

    Args:
        x: The PPG, pointing up, with NaN in its gaps.
        fs: The sampling rate in Hz, at least 10.

    Returns:
        A row for each beat: its onset, its systolic peak and its end (the next onset), in samples.

    Raises:
        InputError: If the sampling rate is too low.

    >>> seconds = np.arange(350) / 100
    >>> find_beats(np.sin(2 * np.pi * seconds), 100.0).tolist()
    [[75, 125, 175], [175, 225, 275]]
    """
    found = [np.empty((0, 3), dtype=np.int64)]
    for trace in traces(x, fs):
        beats, whole = trace.beats()
        found.append(beats[whole & (running_median(trace.similarity()) >= LEAST_SIMILARITY)])
    return np.concatenate(found)


def traces(x: Float[np.ndarray, " n"], fs: float) -> Iterator[Trace]:
    """Filter a PPG and find its upstrokes, one stretch at a time."""
    if not LOWEST_FS <= fs < np.inf:
        raise InputError(f"beats cannot be found at {fs:g} Hz; give a signal sampled at {LOWEST_FS:g} Hz or more")
    x = np.asarray(x, dtype=np.float64)
    traced = (_trace(x[start:stop], fs, start) for start, stop in live_stretches(x, fs).tolist())
    return (trace for trace in traced if len(trace.upstrokes) > 1)


def live_stretches(x: Float[np.ndarray, " n"], fs: float) -> Int[np.ndarray, "stretches 2"]:
    """Start and stop of the stretches that could hold a beat: over 0.4 s, without gaps, and never constant for 2 s."""
    live = np.isfinite(x)
    repeats = runs(x[1:] == x[:-1])
    for start, stop in repeats[np.diff(repeats)[:, 0] >= min(2 * fs, len(x) - 1)]:
        live[start : stop + 1] = False
    stretches = runs(live)
    return stretches[np.diff(stretches)[:, 0] > 2 * SHORTEST_BEAT_S * fs]


def _trace(x: np.ndarray, fs: float, start: int) -> Trace:
    factor = math.ceil(WORKING_FS / fs)
    rate = float(fs * factor)
    fine = resample(x - x.mean(), float(fs), rate)[: (len(x) - 1) * factor + 1]
    pulse = bandpass(_steady_ends(fine, rate), rate, *BAND_HZ)
    slope = np.gradient(pulse)
    rounding, hum = 1e-12 * np.abs(x).max(), 3e-3 * np.abs(np.diff(fine)).mean()
    upstrokes = _upstrokes(pulse, slope, rate, floor=max(rounding, hum))
    return Trace(fine, pulse, slope, upstrokes, rate, factor, start)


def _steady_ends(x: np.ndarray, fs: float) -> np.ndarray:
    """Replace each end sample by a straight-line fit to the nearest 40 ms.

    The filter pads the signal by reflecting it about its end samples, so noise in those would become a step.
    """
    x, near = x.copy(), np.arange(math.ceil(0.04 * fs))
    x[0], x[-1] = np.polyfit(near, np.column_stack([x[near], x[-1 - near]]), 1)[1]
    return x


def _upstrokes(pulse: np.ndarray, slope: np.ndarray, fs: float, floor: float) -> np.ndarray:
    """The steepest sample of each beat. Slopes under `floor` are only rounding error or mains hum."""
    # The padding lets an upstroke that the edge cuts short count: it still closes the beat before it.
    rises = scipy.signal.find_peaks(np.pad(slope, 1), height=floor, distance=SHORTEST_BEAT_S * fs)[0] - 1
    share = slope[rises] / np.maximum(_usual_slope(slope, fs)[(rises / fs).astype(int)], floor)
    rises, share = rises[share >= WEAK], share[share >= WEAK]
    strong = (share >= STRONG) & ~_dicrotic(pulse, rises, share, fs)
    return _fill_rhythm(rises, share, strong) if strong.sum() > 1 else rises[strong]


def _dicrotic(pulse: np.ndarray, rises: np.ndarray, share: np.ndarray, fs: float) -> Bool[np.ndarray, " rises"]:
    """Whether each rise soon follows a much steeper or higher one. The first is compared with a usual upstroke."""
    reach = round(0.08 * fs)
    height = pulse.take(rises + reach, mode="clip") - pulse.take(rises - reach, mode="clip")
    lower = (height < DICROTIC * np.append(0, height[:-1])) & (rises + reach < len(pulse))
    gentler = share < DICROTIC * np.append(1, share[:-1])
    return (np.diff(rises, prepend=0) < DICROTIC_DELAY_S * fs) & (lower | gentler)


def _usual_slope(slope: np.ndarray, fs: float) -> np.ndarray:
    """For each second, the slope of a typical upstroke nearby. A median ignores artefacts but follows gain changes."""
    steepest = np.maximum.reduceat(slope, np.ceil(np.arange(0, len(slope) - 1 + 1e-6, fs)).astype(int))
    return running_median(scipy.ndimage.maximum_filter1d(steepest, 3))


def _fill_rhythm(rises: np.ndarray, share: np.ndarray, strong: np.ndarray) -> np.ndarray:
    """Keep the strong rises, and add weak ones, steepest first, wherever the rhythm is missing a beat."""
    anchors = rises[strong]
    periods = np.interp(rises, (anchors[1:] + anchors[:-1]) / 2, running_median(np.diff(anchors)))
    chosen = strong.copy()
    for index in np.flatnonzero(~strong)[np.argsort(-share[~strong])]:
        near = slice(max(index - NEIGHBOURS, 0), index + NEIGHBOURS)
        # Outside the strong beats only one side can be checked, so a dicrotic wave would pass more easily.
        room = 0.6 if anchors[0] < rises[index] < anchors[-1] else 0.85
        chosen[index] = np.all(np.abs(rises[near][chosen[near]] - rises[index]) > room * periods[index])
    return rises[chosen]


def _feet(slope: np.ndarray, upstrokes: np.ndarray) -> np.ndarray:
    """The sample at which each upstroke starts to rise, or -1 if none is found since the previous upstroke."""
    before, lengths = slope[: upstrokes[-1]], np.diff(upstrokes, prepend=0)
    # On a rising baseline the slope never falls to zero, so a higher limit applies where it stops falling.
    shares = np.where(np.diff(before, prepend=np.inf) <= 0, SLOPING_FOOT, FOOT)
    level = np.append(-1, np.flatnonzero(before <= shares * np.repeat(slope[upstrokes], lengths)))
    feet = level[np.searchsorted(level, upstrokes) - 1]
    return np.where(feet >= upstrokes - lengths, feet, -1)


def running_median(values: np.ndarray) -> np.ndarray:
    """The median of the nine values nearest to each. Near an end, the window moves inwards instead of shrinking."""
    if len(values) <= NEIGHBOURS:
        return np.full(len(values), np.median(values))
    medians, half = scipy.ndimage.median_filter(values.astype(float), NEIGHBOURS), NEIGHBOURS // 2
    medians[:half], medians[-half:] = medians[half], medians[-half - 1]
    return medians
