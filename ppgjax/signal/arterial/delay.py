"""The delay that a bedside monitor puts between arterial pressure and the PPG."""

import numpy as np
import scipy
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

AGREEMENT_SECONDS = 0.04
MATCHED_SECONDS = 1.5
LONGEST_BEAT_SECONDS = 2.0
TIED_CORRELATION = 0.005  # Delays whose correlations differ by less than this fit equally well.


def lag(ppg: Float[np.ndarray, " n"], abp: Float[np.ndarray, " n"], fs: float, longest: float) -> float:
    """Seconds, up to `longest`, by which the PPG's slope trails the pressure's. It may be whole beats out."""
    match = scipy.signal.correlate(np.diff(ppg), np.diff(abp))[len(abp) - 2 :]
    return float(match[: round(longest * fs) + 1].argmax() / fs)


def common_lag(
    ppg: Float[np.ndarray, "segments n"], abp: Float[np.ndarray, "segments n"], fs: float, longest: float
) -> float:
    """The delay at which the slopes of the PPG and the pressure correlate best over all segments of one recording.

    Every segment counts equally, so a flush or a dead line in some of them does little harm. A rhythm that is exactly
    regular fits as well a beat later, and then the shortest delay is taken.

    The delay is in seconds, up to `longest` and to two thirds of a segment.
    """
    most = min(round(longest * fs), 2 * ppg.shape[1] // 3)
    pressure_slopes = np.diff(abp)[:, : abp.shape[1] - 1 - most]
    ppg_slopes = sliding_window_view(np.diff(ppg), pressure_slopes.shape[1], axis=1)  # Segments, delays, samples.
    products = np.einsum("eds,es->ed", ppg_slopes, pressure_slopes)
    energies = np.einsum("eds,eds->ed", ppg_slopes, ppg_slopes) * np.square(pressure_slopes).sum(axis=1, keepdims=True)
    correlation = np.mean(products / np.sqrt(energies).clip(1e-30), axis=0)
    is_peak = correlation == scipy.ndimage.maximum_filter1d(correlation, 3)
    return float(np.argmax(is_peak & (correlation >= correlation.max() - TIED_CORRELATION)) / fs)


def consensus(lags: Float[np.ndarray, " segments"]) -> float:
    """The lag that most segments agree on. Those that are a beat out scatter with the heart rate.

    It is the median of the largest group of lags that lie close together. All are in seconds.

    >>> consensus(np.array([0.1, 0.2, 0.35, 0.5, 0.95, 0.96, 0.97]))
    0.96
    """
    lags = np.sort(lags)
    stops = np.searchsorted(lags, lags + 2 * AGREEMENT_SECONDS, side="right")
    first = np.argmax(stops - np.arange(len(lags)))
    return float(np.median(lags[first : stops[first]]))


def continued(ppg: Float[np.ndarray, " n"], fs: float, samples: int) -> Float[np.ndarray, " longer"]:
    """Extend a pulse wave past its end, by finding an earlier stretch like its end and repeating what followed that.

    If the wave is too short to hold that many `samples`, its last value is repeated.
    """
    matched = min(round(MATCHED_SECONDS * fs), len(ppg) - samples - 1)
    if not samples or matched < 1:
        return np.pad(ppg, (0, samples), mode="edge")
    slope = np.diff(ppg[-(matched + samples + round(LONGEST_BEAT_SECONDS * fs)) :])
    earlier = sliding_window_view(slope[:-samples], matched)
    resumed = matched + np.square(earlier - slope[None, -matched:]).sum(axis=1).argmin()
    return np.concatenate([ppg, ppg[-1] + np.cumsum(slope[resumed : resumed + samples])])


def delayed(abp: Float[np.ndarray, " n"], fs: float, samples: int) -> Float[np.ndarray, " n"]:
    """Move a pulse wave later in time. Its start, which was never recorded, is filled in from the beats that follow.

    What is filled in stays within the range of the first beats.
    """
    first_beats = abp[: round(LONGEST_BEAT_SECONDS * fs)]
    before = continued(abp[::-1], fs, samples)[len(abp) :][::-1]
    return np.concatenate([before.clip(first_beats.min(), first_beats.max()), abp])[: len(abp)]
