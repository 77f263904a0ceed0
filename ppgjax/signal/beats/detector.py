"""The beat detector.

Each beat starts with an upstroke, a peak in the signal's slope. Stretches whose successive upstrokes differ in shape
are rejected as noise.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ppgjax.errors import InputError
from ppgjax.signal.beats.spans import argmax_in, running_median
from ppgjax.signal.beats.upstrokes import SHORTEST_BEAT_S, find_upstrokes
from ppgjax.signal.filters import bandpass, longest_runs, resample, runs

BAND_HZ = (0.4, 8.0)
LOWEST_FS = 10.0
WORKING_FS = 100.0  # Slower signals are interpolated to this rate or a little more.
LONGEST_BEAT_S = 2.4  # 30 bpm, and a fifth more for a varying rhythm.
FLAT_S = 2.0  # A signal that is constant for this long has no pulse there.
FOOT, SLOPING_FOOT = 0.02, 0.15  # The slope at a beat's onset, as a fraction of its upstroke's. See `_feet`.
SHORTEST_USUAL_BEAT_S = 0.22  # A steady rhythm that is faster than this is a sensor's ripple.
LEAST_SIMILARITY = 0.7  # Successive upstrokes with a lower cosine similarity are noise.
SAMPLES_AT_ONCE = 2**17  # So many fit the CPU's cache.


class Trace(NamedTuple):
    """A stretch of PPG without gaps, interpolated and filtered, with its upstrokes.

    It can also be several windows of one length, end to end. Each is then treated as if it were alone.
    """

    raw: np.ndarray  # The interpolated signal, minus its mean.
    pulse: np.ndarray  # That signal after band-pass filtering.
    slope: np.ndarray  # The slope of `pulse`, per sample.
    upstrokes: np.ndarray  # The index of each upstroke's steepest point in these arrays.
    width: int  # The length of a window in these arrays.
    fs: float  # The rate of these arrays in Hz.
    factor: int  # How many times higher that is than the original signal's rate.
    start: int  # Where the stretch starts, in samples of the original signal.

    def candidates(self) -> tuple[Int[np.ndarray, " beats"], Int[np.ndarray, " beats"]]:
        """The number and the window of each upstroke that starts a beat, which is any but the last of its window."""
        windows = self.upstrokes // self.width
        numbers = np.flatnonzero(windows[:-1] == windows[1:])
        return numbers, windows[numbers]

    def beats(self) -> tuple[Int[np.ndarray, "beats 3"], Bool[np.ndarray, " beats"]]:
        """Each candidate's onset, peak and end in the original samples, and whether it is a possible, whole beat."""
        numbers, windows = self.candidates()
        feet, rises = _feet(self.slope, self.upstrokes, self.width), self.upstrokes[numbers]
        onsets, ends = feet[numbers], feet[numbers + 1]
        whole = (onsets >= 0) & (ends > rises + self.factor)
        timely = (ends - onsets >= SHORTEST_BEAT_S * self.fs) & (ends - onsets <= LONGEST_BEAT_S * self.fs)
        plausible = running_median(np.diff(self.upstrokes)[numbers], windows) >= SHORTEST_USUAL_BEAT_S * self.fs
        peaks = argmax_in(self.pulse, rises, np.maximum(rises, (rises + ends) // 2) + 1)
        beats = np.column_stack([onsets, peaks, ends]) - self.width * windows[:, None]
        return self.start + np.rint(beats / self.factor).astype(np.int64), whole & timely & plausible

    def similarity(self, own_only: bool = False) -> Float[np.ndarray, " beats"]:
        """Compare the slope from 0.15 s before each candidate's upstroke to 0.45 s after it with that around the next.

        The result is a cosine similarity, from -1 to 1. `own_only` stops short of the following upstroke, so that an
        irregular rhythm does not lower it.
        """
        lags = np.rint(np.arange(-0.15, 0.45, 0.02) * self.fs).astype(int)
        samples = self.upstrokes[:, None] + lags
        inside = samples // self.width == self.upstrokes[:, None] // self.width
        numbers, _ = self.candidates()
        if own_only:
            inside[numbers] &= samples[numbers] < self.upstrokes[numbers + 1, None] + lags[0]
        shapes, shared = self.slope.take(samples, mode="clip"), inside[numbers] & inside[numbers + 1]
        this, following = shapes[numbers] * shared, shapes[numbers + 1] * shared
        norms = np.linalg.norm(this, axis=1) * np.linalg.norm(following, axis=1)
        return np.divide((this * following).sum(axis=1), norms, out=np.zeros(len(norms)), where=norms > 0)


def find_beats(x: Float[np.ndarray, " n"], fs: float) -> Int[np.ndarray, "beats 3"]:
    """Find the whole beats in a PPG. No beat crosses a gap or a flat stretch, and noise gives few or none.

    Args:
        x: The PPG, pointing up, with NaN in its gaps.
        fs: The sampling rate in Hz, at least 10.

    Returns:
        A row for each beat: its onset, its systolic peak and its end (the next onset), in samples.

    >>> seconds = np.arange(350) / 100
    >>> find_beats(np.sin(2 * np.pi * seconds), 100.0).tolist()
    [[75, 125, 175], [175, 225, 275]]
    """
    return np.concatenate([np.empty((0, 3), np.int64), *(_accepted(trace)[:, 1:] for trace in traces(x, fs))])


def find_beats_by_window(windows: Float[np.ndarray, "windows n"], fs: float) -> Int[np.ndarray, "beats 4"]:
    """The beats that `find_beats` gives each window alone, found in many at once: window, onset, peak and end."""
    _check_rate(fs)
    windows, (count, n) = np.asarray(windows, dtype=np.float64), windows.shape
    # A window that may have a gap or a flat stretch is first cut into stretches, as `find_beats` does.
    is_plain = np.isfinite(windows).all(axis=1) & (n > 2 * SHORTEST_BEAT_S * fs)
    is_plain &= longest_runs(windows[:, 1:] == windows[:, :-1]) < min(FLAT_S * fs, n - 1)
    found = [np.insert(find_beats(windows[row], fs), 0, row, axis=1) for row in np.flatnonzero(~is_plain)]
    for rows in np.array_split(np.flatnonzero(is_plain), 1 + count * n // SAMPLES_AT_ONCE):
        if len(rows):
            found.append(_accepted(_trace(windows[rows], fs, 0)))
            found[-1][:, 0] = rows[found[-1][:, 0]]
    beats = np.concatenate([np.empty((0, 4), np.int64), *found])
    return beats[np.argsort(beats[:, 0], kind="stable")]


def traces(x: Float[np.ndarray, " n"], fs: float) -> Iterator[Trace]:
    """Filter a PPG and find its upstrokes, one stretch at a time."""
    _check_rate(fs)
    x = np.asarray(x, dtype=np.float64)
    traced = (_trace(x[None, start:stop], fs, start) for start, stop in live_stretches(x, fs).tolist())
    return (trace for trace in traced if len(trace.upstrokes) > 1)


def live_stretches(x: Float[np.ndarray, " n"], fs: float) -> Int[np.ndarray, "stretches 2"]:
    """Start and stop of the stretches that could hold a beat: long enough, without gaps, and nowhere flat."""
    live = np.isfinite(x)
    repeats = runs(x[1:] == x[:-1])
    for start, stop in repeats[np.diff(repeats)[:, 0] >= min(FLAT_S * fs, len(x) - 1)]:
        live[start : stop + 1] = False
    stretches = runs(live)
    return stretches[np.diff(stretches)[:, 0] > 2 * SHORTEST_BEAT_S * fs]


def _check_rate(fs: float) -> None:
    if not LOWEST_FS <= fs < np.inf:
        raise InputError(f"beats cannot be found at {fs:g} Hz; give a signal sampled at {LOWEST_FS:g} Hz or more")


def _accepted(trace: Trace) -> Int[np.ndarray, "beats 4"]:
    """The window, onset, peak and end of the whole beats whose neighbours are alike."""
    (beats, whole), (_, windows) = trace.beats(), trace.candidates()
    return np.column_stack([windows, beats])[whole & (running_median(trace.similarity(), windows) >= LEAST_SIMILARITY)]


def _trace(x: Float[np.ndarray, "windows n"], fs: float, start: int) -> Trace:
    factor = math.ceil(WORKING_FS / fs)
    rate, width = float(fs * factor), (x.shape[1] - 1) * factor + 1
    fine = resample(x - x.mean(axis=1, keepdims=True), float(fs), rate)[:, :width]
    pulse = bandpass(_steady_ends(fine, rate), rate, *BAND_HZ)
    slope = np.gradient(pulse, axis=1)
    rounding, hum = 1e-12 * np.abs(x).max(axis=1), 3e-3 * np.abs(np.diff(fine)).mean(axis=1)
    upstrokes = find_upstrokes(pulse, slope, rate, floor=np.maximum(rounding, hum))
    return Trace(fine.ravel(), pulse.ravel(), slope.ravel(), upstrokes, width, rate, factor, start)


def _steady_ends(x: np.ndarray, fs: float) -> np.ndarray:
    """Replace each end sample by a straight-line fit to the nearest 40 ms.

    The filter pads the signal by reflecting it about its end samples, so noise in those would become a step.
    """
    x, near = x.copy(), np.arange(math.ceil(0.04 * fs))
    x[:, 0], x[:, -1] = np.polyfit(near, np.vstack([x[:, near], x[:, -1 - near]]).T, 1)[1].reshape(2, -1)
    return x


def _feet(slope: np.ndarray, upstrokes: np.ndarray, width: int) -> np.ndarray:
    """The sample at which each upstroke starts to rise, or -1 if none is found since the previous upstroke."""
    lengths = np.diff(upstrokes, prepend=0)
    before = slope[: lengths.sum()]
    # On a rising baseline the slope never falls to zero, so a higher limit applies where it stops falling.
    shares = np.where(np.diff(before, prepend=np.inf) <= 0, SLOPING_FOOT, FOOT)
    shares[::width] = SLOPING_FOOT
    level = np.append(-1, np.flatnonzero(before <= shares * np.repeat(slope[upstrokes], lengths)))
    feet = level[np.searchsorted(level, upstrokes) - 1]
    return np.where(feet >= np.maximum(upstrokes - lengths, upstrokes // width * width), feet, -1)
