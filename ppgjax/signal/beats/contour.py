"""The smoothed pulse and its derivatives, with the local maxima and minima of each."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float, Int

from ppgjax.signal.beats.spans import argmax_in, joined
from ppgjax.signal.filters import resample

Seconds = Float[np.ndarray, " beats"]

WORKING_FS = 200.0  # Slower signals are interpolated to this rate or a little more.
NORMAL_QUARTILE = 0.6745  # The median absolute value of Gaussian noise, in standard deviations.
STOP_HZ = 12.0
SMOOTHING_S = 0.019  # A Gaussian's standard deviation: close to a 50 ms moving average, run forwards and backwards.
FAST_BEAT_S = 0.5  # In shorter beats the waves crowd together, so the smoothing shrinks in proportion.


class Events:
    """The local maxima of a curve, placed between samples by a parabola through the three highest.

    A search gives the time of an event strictly between a start and a stop, for every beat at once. It gives NaN if it
    finds none, or if either limit is NaN. So one search's result can be the next one's limit without a check.
    """

    def __init__(self, values: Float[np.ndarray, " n"], fs: float) -> None:
        tops = 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
        rise, fall = values[tops] - values[tops - 1], values[tops] - values[tops + 1]
        self.times, self.heights = (tops + (rise - fall) / (2 * (rise + fall))) / fs, values[tops]

    def first(self, start: Seconds, stop: Seconds) -> Seconds:
        found, first, _ = self._between(start, stop)
        return _where_found(found, self.times[first])

    def last(self, start: Seconds, stop: Seconds) -> Seconds:
        found, _, after = self._between(start, stop)
        return _where_found(found, self.times[after - 1])

    def greatest(self, start: Seconds, stop: Seconds) -> Seconds:
        found, first, after = self._between(start, stop)
        return _where_found(found, self.times[argmax_in(self.heights, first, after)])

    def _between(self, start: Seconds, stop: Seconds) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which searches find any event and, for those, the index of the first event and that after the last."""
        first, after = self.times.searchsorted(start, "right"), self.times.searchsorted(stop)
        found = (start < stop) & (first < after)
        return found, first[found], after[found]


class Curve:
    """An evenly sampled curve and its turning points."""

    def __init__(self, values: Float[np.ndarray, " n"], fs: float) -> None:
        self.values, self.fs = values, fs

    @functools.cached_property
    def crests(self) -> Events:
        return Events(self.values, self.fs)

    @functools.cached_property
    def troughs(self) -> Events:
        """The local minima. Their `greatest` is the deepest."""
        return Events(-self.values, self.fs)

    def at(self, seconds: Seconds) -> Float[np.ndarray, " beats"]:
        """The value of the sample nearest to each time, or NaN if the time is NaN."""
        known = ~np.isnan(seconds)
        return _where_found(known, self.values[self._samples(seconds[known])])

    def last_below(self, level: Float[np.ndarray, " beats"], start: Seconds, stop: Seconds) -> Seconds:
        """When the curve last rises through a level. NaN if it never falls to the level, or ends below it."""
        searched = start < stop
        level, first, last = level[searched], self._samples(start[searched]).clip(0), self._samples(stop[searched])
        samples, firsts = joined(first, last + 1)
        is_below = self.values[samples] <= np.repeat(level, last + 1 - first)
        below = np.maximum.reduceat(np.where(is_below, samples, -1), firsts)
        rises = (below >= 0) & (below < last)
        before, after = (self.values[below[rises] + step] - level[rises] for step in (0, 1))
        return _where_found(searched, _where_found(rises, (below[rises] + before / (before - after)) / self.fs))

    def _samples(self, seconds: np.ndarray) -> np.ndarray:
        return np.rint(seconds * self.fs).astype(int)

    def derivative(self) -> "Curve":
        """The curve's slope per second, by central differences."""
        return Curve(np.gradient(self.values, 1 / self.fs), self.fs)


class Contours(NamedTuple):
    """A smoothed pulse with its derivatives, and how noisy they are."""

    pulse: Curve  # The low-passed PPG, minus a baseline through the beats' onsets.
    slope: Curve  # Its first derivative, per second.
    apg: Curve  # Its second derivative, the acceleration plethysmogram.
    jerk: Curve  # Its third derivative.
    pulse_noise: float  # The standard deviation of the sensor's white noise that is left in `pulse`.
    apg_noise: float  # The same for `apg`.


def _where_found(found: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The values in the places that are marked, and NaN in the others."""
    result = np.full(len(found), np.nan)
    result[found] = values
    return result


def contours(x: Float[np.ndarray, " n"], fs: float, beats: Int[np.ndarray, "beats 3"]) -> Contours:
    """Smooth a stretch of PPG that has one or more beats, remove its baseline, and differentiate it."""
    factor = math.ceil(WORKING_FS / fs)
    rate = float(fs * factor)
    beat_s = float(np.median(beats[:, 2] - beats[:, 0])) / fs
    fine = resample(x - x.mean(), float(fs), rate)[: (len(x) - 1) * factor + 1]
    shrink = min(beat_s / FAST_BEAT_S, 1)
    smooth = _lowpass(fine, rate * shrink)
    onsets = factor * np.unique(beats[:, ::2])  # A beat's end is an onset too.
    pulse = Curve(smooth - _baseline(smooth, onsets, round(beat_s * rate)), rate)
    slope = pulse.derivative()
    apg = slope.derivative()
    pulse_noise, apg_noise = (_white_noise(x) * (math.sqrt(factor) * _noise_gains(rate, shrink))).tolist()
    return Contours(pulse, slope, apg, apg.derivative(), pulse_noise, apg_noise)


@functools.lru_cache
def _noise_gains(fs: float, shrink: float) -> np.ndarray:
    """How much white noise reaches the pulse and its second derivative, from the filter's impulse response."""
    response = _lowpass(scipy.signal.unit_impulse(round(2 * fs), "mid"), fs * shrink)
    return np.array([np.linalg.norm(response), np.linalg.norm(np.diff(response, 2)) * fs**2])


def _white_noise(x: np.ndarray) -> float:
    """Estimate the noise's standard deviation from high-order differences, which leave little of the pulse."""
    order = min(8, len(x) - 1)
    return float(np.median(np.abs(np.diff(x, order)))) / NORMAL_QUARTILE / math.sqrt(math.comb(2 * order, order))


def _lowpass(x: np.ndarray, fs: float) -> np.ndarray:
    """Smooth much as Goda, Charlton and Behar (2024) do to find landmarks. The waves' heights depend on this."""
    passed = scipy.signal.sosfiltfilt(_chebyshev(fs), x, padtype="even", padlen=min(round(fs), len(x) - 1))
    return scipy.ndimage.gaussian_filter1d(passed, SMOOTHING_S * fs, mode="mirror", truncate=6)


@functools.lru_cache
def _chebyshev(fs: float) -> np.ndarray:
    return scipy.signal.cheby2(4, 20, STOP_HZ, fs=fs, output="sos")


def _baseline(x: np.ndarray, onsets: np.ndarray, width: int) -> np.ndarray:
    """A smoothed line through the onsets. A high-pass filter would bend a long diastole into a false peak."""
    return scipy.ndimage.uniform_filter1d(np.interp(np.arange(len(x)), onsets, x[onsets]), width | 1, mode="nearest")
