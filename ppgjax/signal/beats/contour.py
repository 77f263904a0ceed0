"""The smoothed pulse and its derivatives, with the local maxima and minima of each."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float, Int

from ppgjax.signal.filters import resample

WORKING_FS = 200.0  # Slower signals are interpolated to this rate or a little more.
NORMAL_QUARTILE = 0.6745  # The median absolute value of Gaussian noise, in standard deviations.
STOP_HZ = 12.0
SMOOTHING_S = 0.019  # A Gaussian's standard deviation: close to a 50 ms moving average, run forwards and backwards.
FAST_BEAT_S = 0.5  # In shorter beats the waves crowd together, so the smoothing shrinks in proportion.


@dataclass(frozen=True)
class Events:
    """The local maxima, or the local minima, of a curve.

    A search returns NaN if it finds nothing, or if either of its limits is NaN. So one search's result can be the next
    one's limit without a check.

    Attributes:
        times: The time of each in seconds, in rising order.
        heights: The curve's value at each, negated for minima.
    """

    times: list[float]
    heights: list[float]

    def first(self, start: float, stop: float) -> float:
        """Return the time of the first event strictly between `start` and `stop`, or NaN. All are in seconds."""
        indices = self._between(start, stop)
        return self.times[indices[0]] if indices else math.nan

    def last(self, start: float, stop: float) -> float:
        """Return the time of the last event strictly between `start` and `stop`, or NaN. All are in seconds."""
        indices = self._between(start, stop)
        return self.times[indices[-1]] if indices else math.nan

    def greatest(self, start: float, stop: float) -> float:
        """Return the time of the highest event strictly between `start` and `stop`, or NaN. All are in seconds."""
        indices = self._between(start, stop)
        return self.times[max(indices, key=self.heights.__getitem__)] if indices else math.nan

    def _between(self, start: float, stop: float) -> range:
        return range(bisect_right(self.times, start), bisect_left(self.times, stop)) if start < stop else range(0)


class Curve:
    """An evenly sampled curve and its turning points.

    Attributes:
        crests: The local maxima.
        troughs: The local minima. Their `greatest` is the deepest.
    """

    def __init__(self, values: Float[np.ndarray, " n"], fs: float) -> None:
        self.values, self.fs = values, fs
        self.crests, self.troughs = _crests(values, fs), _crests(-values, fs)

    def at(self, seconds: float) -> float:
        """Return the value of the sample nearest to a time, or NaN if the time is NaN."""
        return math.nan if math.isnan(seconds) else self.values.item(round(seconds * self.fs))

    def last_below(self, level: float, start: float, stop: float) -> float:
        """Find where the curve last rises through a level.

        `start` is the start of the search, in seconds. `stop` is its end, in seconds.

        Returns the time in seconds, interpolated between samples. NaN if the curve never falls to the level, or ends
        below it.
        """
        if not start < stop:
            return math.nan
        first = max(round(start * self.fs), 0)
        excess = self.values[first : round(stop * self.fs) + 1] - level
        below = np.flatnonzero(excess <= 0)
        if not len(below) or below[-1] == len(excess) - 1:
            return math.nan
        before, after = excess[below[-1] : below[-1] + 2]
        return float(first + below[-1] + before / (before - after)) / self.fs

    def derivative(self) -> "Curve":
        """Return the curve's slope per second, by central differences."""
        return Curve(np.gradient(self.values, 1 / self.fs), self.fs)


class Contours(NamedTuple):
    """A smoothed pulse with its derivatives, and how noisy they are.

    Attributes:
        pulse: The low-passed PPG, less a baseline through the beats' onsets.
        slope: Its first derivative, per second.
        apg: Its second derivative, the acceleration plethysmogram.
        jerk: Its third derivative.
        pulse_noise: The standard deviation of the sensor's white noise that is left in `pulse`.
        apg_noise: The same for `apg`.
    """

    pulse: Curve
    slope: Curve
    apg: Curve
    jerk: Curve
    pulse_noise: float
    apg_noise: float


def _crests(values: np.ndarray, fs: float) -> Events:
    """Local maxima, placed between samples by a parabola through the three highest."""
    tops = 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
    rise, fall = values[tops] - values[tops - 1], values[tops] - values[tops + 1]
    return Events(((tops + (rise - fall) / (2 * (rise + fall))) / fs).tolist(), values[tops].tolist())


def contours(x: Float[np.ndarray, " n"], fs: float, beats: Int[np.ndarray, "beats 3"]) -> Contours:
    """Smooth a stretch of PPG, remove its baseline, and differentiate it.

    `beats` is one or more beats in it, in samples, as `find_beats` gives them.

    Returns the curves, sampled at 200 Hz or more.
    """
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
    # The filter's impulse response tells how much white noise reaches the pulse and its second derivative.
    response = _lowpass(scipy.signal.unit_impulse(round(2 * rate), "mid"), rate * shrink)
    gains = math.sqrt(factor) * np.array([np.linalg.norm(response), np.linalg.norm(np.diff(response, 2)) * rate**2])
    pulse_noise, apg_noise = (_white_noise(x) * gains).tolist()
    return Contours(pulse, slope, apg, apg.derivative(), pulse_noise, apg_noise)


def _white_noise(x: np.ndarray) -> float:
    """Estimate the noise's standard deviation from high-order differences, which leave little of the pulse."""
    order = min(8, len(x) - 1)
    return float(np.median(np.abs(np.diff(x, order)))) / NORMAL_QUARTILE / math.sqrt(math.comb(2 * order, order))


def _lowpass(x: np.ndarray, fs: float) -> np.ndarray:
    """Smooth much as Goda, Charlton and Behar (2024) do to find landmarks. The waves' heights depend on this."""
    sections = scipy.signal.cheby2(4, 20, STOP_HZ, fs=fs, output="sos")
    passed = scipy.signal.sosfiltfilt(sections, x, padtype="even", padlen=min(round(fs), len(x) - 1))
    return scipy.ndimage.gaussian_filter1d(passed, SMOOTHING_S * fs, mode="mirror", truncate=6)


def _baseline(x: np.ndarray, onsets: np.ndarray, width: int) -> np.ndarray:
    """A smoothed line through the onsets. A high-pass filter would bend a long diastole into a false peak."""
    return scipy.ndimage.uniform_filter1d(np.interp(np.arange(len(x)), onsets, x[onsets]), width | 1, mode="nearest")
