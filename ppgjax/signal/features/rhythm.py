"""Heart-rate variability and the breathing rate, from the times of the beats."""

import numpy as np
import scipy
from jaxtyping import Bool, Float

from ppgjax.signal.beats.spans import running_median

ODD_INTERVAL = 0.3  # An interval this far from those around it comes of a missed, false or ectopic beat.
LEAST_INTERVALS = 5
STEP_HZ = 0.002
BREATHING_HZ = np.arange(0.1, 0.6, STEP_HZ)
BREATHING_SECONDS = 15.0
LEAST_SWAY_MS = 1.0


def rhythm_quantities(times: Float[np.ndarray, " beats"], follows: Bool[np.ndarray, " beats"]) -> dict[str, float]:
    """The measures that there are enough beats for: intervals in ms, shares, and the breathing rate a minute.

    `times` is in seconds. `follows` says whether each beat comes directly after the one before.

    >>> round(rhythm_quantities(np.array([0.0, 0.8, 5.0]), np.array([False, True, False]))["ibi"])
    800
    """
    intervals = np.where(follows[1:], 1000 * np.diff(times), np.nan)
    if (known := np.isfinite(intervals)).any():
        usual = running_median(intervals[known])
        intervals[known] = np.where(np.abs(intervals[known] / usual - 1) <= ODD_INTERVAL, intervals[known], np.nan)
    normal = np.isfinite(intervals)
    if normal.sum() < LEAST_INTERVALS:
        return {"ibi": float(intervals[normal].mean())} if normal.any() else {}
    return _spread(intervals[normal]) | _succession(intervals) | _breathing(times[1:][normal], intervals[normal])


def _spread(intervals: np.ndarray) -> dict[str, float]:
    deviation = np.median(np.abs(intervals - np.median(intervals)))
    return {"ibi": intervals.mean(), "sdnn": intervals.std(ddof=1), "hr_mad": deviation}


def _succession(intervals: np.ndarray) -> dict[str, float]:
    """From pairs of intervals that are neighbours in time, never across a gap."""
    steps, sums = intervals[1:] - intervals[:-1], intervals[1:] + intervals[:-1]
    steps, sums = steps[np.isfinite(steps)], sums[np.isfinite(sums)]
    if len(steps) < LEAST_INTERVALS - 1:
        return {}
    return {
        "sdsd": steps.std(ddof=1),
        "rmssd": np.sqrt(np.mean(steps**2)),
        "pnn20": np.mean(np.abs(steps) > 20),
        "pnn50": np.mean(np.abs(steps) > 50),
        "sd1": steps.std(ddof=1) / np.sqrt(2),
        "sd2": sums.std(ddof=1) / np.sqrt(2),
    }


def _breathing(times: np.ndarray, intervals: np.ndarray) -> dict[str, float]:
    """The strongest rhythm in the intervals. The Lomb–Scargle periodogram needs no filling of gaps."""
    if intervals.sum() < 1000 * BREATHING_SECONDS:
        return {}
    sway = intervals - np.polynomial.Polynomial.fit(times, intervals, 1)(times)
    hz = BREATHING_HZ[: np.searchsorted(BREATHING_HZ, 500 / intervals.mean())]  # The beats sample the breath.
    power = _lomb_scargle(times, sway, len(hz))
    tops = scipy.signal.find_peaks(power)[0]
    if not len(tops) or sway.std() < LEAST_SWAY_MS:
        return {}
    return {"breathing_rate": 60 * hz[tops[power[tops].argmax()]]}


def _lomb_scargle(times: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """`scipy.signal.lombscargle` at the first `count` of `BREATHING_HZ`.

    They are evenly spaced, so each wave is the one before times a fixed turn, which is far cheaper than its sines.
    """
    sums, doubled = np.zeros((2, count), complex)
    for some in np.array_split(np.arange(len(times)), 1 + len(times) // 256):
        turns = np.tile(np.exp(2j * np.pi * STEP_HZ * times[some]), (count, 1))
        turns[:1] = np.exp(2j * np.pi * BREATHING_HZ[0] * times[some])
        waves = np.cumprod(turns, axis=0)
        sums += np.einsum("ij,j->i", waves, values[some])
        doubled += np.einsum("ij,ij->i", waves, waves)
    shifted = sums * np.exp(-0.5j * np.angle(doubled))  # At this shift the cosine and the sine are orthogonal.
    return shifted.real**2 / (len(times) + np.abs(doubled)) + shifted.imag**2 / (len(times) - np.abs(doubled) + 1e-9)
