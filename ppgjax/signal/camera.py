"""Recover a pulse from the colour of skin in a video.

Blood absorbs green light most, so skin darkens with each beat. Every method here gives a pulse that points up.
"""

from collections.abc import Callable

import numpy as np
import scipy
from jaxtyping import Bool, Float
from numpy.lib.stride_tricks import sliding_window_view

from ppgjax.signal.filters import bandpass, runs

Colours = Float[np.ndarray, "n 3"]
# Red, green and blue, each as its relative change from its mean over a window.
Changes = Float[np.ndarray, "3 windows width"]

WINDOW_SECONDS = 1.6
BAND_HZ = (0.5, 4.0)
LONGEST_BRIDGE_SECONDS = 0.3
SHORTEST_SECONDS = 2.0
SNR_SECONDS = 10.0
SNR_BAND_HZ = (0.6, 4.0)
PEAK_HALF_WIDTH_HZ = 0.2
CLEAR_DB = 6.0


def pos(changes: Changes) -> Float[np.ndarray, "windows width"]:
    """Project colour changes on the plane orthogonal to the skin's tone (POS, Wang et al. 2017)."""
    red, green, blue = changes
    first, second = green - blue, green + blue - 2 * red
    return -(first + _matched(second, first))


def chrom(changes: Changes) -> Float[np.ndarray, "windows width"]:
    """Subtract one chrominance signal from another, so that changes of brightness cancel (de Haan and Jeanne 2013)."""
    red, green, blue = changes
    first, second = 3 * red - 2 * green, 1.5 * red + green - 1.5 * blue
    return first - _matched(second, first)


def green(changes: Changes) -> Float[np.ndarray, "windows width"]:
    """Use green alone (Verkruysse et al. 2008). This works on grey video, but mistakes changes of light for a pulse."""
    return -changes[1]


METHODS: dict[str, Callable[[np.ndarray], np.ndarray]] = {"pos": pos, "chrom": chrom, "green": green}


def _matched(x: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Each row, scaled to the standard deviation of the other's."""
    return x * other.std(axis=1, keepdims=True) / (x.std(axis=1, keepdims=True) + 1e-12)


def frame_rate(times: Float[np.ndarray, " n"]) -> float:
    """A video's frame rate in Hz, from its frames' times in seconds. Dropped frames are ignored.

    Times are often rounded to milliseconds, so the intervals near the median are averaged.

    >>> frame_rate(np.array([0, 33, 67, 100, 200, 233, 267, 300]) / 1000)
    30.0
    """
    intervals = np.diff(times)
    usual = np.quantile(intervals, 0.5, method="lower")
    return round(float(1 / intervals[np.abs(intervals - usual) <= 0.25 * usual].mean()), 2)


def stitched(colours: Colours, is_new: Bool[np.ndarray, " n"]) -> Colours:
    """Rescale the colours from each frame that `is_new`, so that a new patch of skin makes no jump."""
    logs = np.log(colours)
    jumps = np.diff(logs, axis=0, prepend=logs[:1]) * is_new[:, None]
    return np.exp(logs - np.cumsum(jumps, axis=0))


def evenly(times: Float[np.ndarray, " frames"], colours: Float[np.ndarray, "frames 3"], fs: float, n: int) -> Colours:
    """Interpolate the frames' colours from their times in seconds to `n` evenly spaced ones.

    They are NaN in gaps of over 0.3 s, and in stretches between gaps that last under 2 s.
    """
    even, result = np.arange(n) / fs, np.full((n, 3), np.nan)
    for part in np.split(np.arange(len(times)), 1 + np.flatnonzero(np.diff(times) > LONGEST_BRIDGE_SECONDS)):
        first, last = times[part[[0, -1]]]
        if last - first >= SHORTEST_SECONDS:
            inside = slice(*np.searchsorted(even, [first - 0.5 / fs, last + 0.5 / fs]))
            curve = scipy.interpolate.PchipInterpolator(times[part], colours[part])
            result[inside] = curve(even[inside].clip(first, last))
    return result


def pulse(colours: Colours, fs: float, method: str) -> Float[np.ndarray, " n"]:
    """Turn evenly sampled skin colours into a pulse wave, in percent of the skin's brightness. Gaps stay gaps."""
    result = np.full(len(colours), np.nan)
    for start, stop in runs(np.isfinite(colours).all(axis=1)):
        result[start:stop] = 100 * _overlap_add(colours[start:stop], fs, METHODS[method])
    return result


def _overlap_add(colours: np.ndarray, fs: float, method: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    # Filtering comes first, so that drift and flicker do not affect how a method weighs the colours.
    changes = np.array([bandpass(np.log(colour / colour[0]), fs, *BAND_HZ) for colour in colours.T])
    width = min(round(WINDOW_SECONDS * fs), len(colours))
    firsts = np.unique(np.r_[0 : len(colours) - width : max(1, width // 16), len(colours) - width])
    pieces = method(sliding_window_view(changes, width, axis=1)[:, firsts])
    places = (firsts[:, None] + np.arange(width)[None]).ravel()
    weights = np.tile(np.hanning(width + 2)[1:-1], len(firsts))
    return np.bincount(places, weights * pieces.ravel()) / np.bincount(places, weights)


def clearest(pulses: dict[str, np.ndarray], fs: float) -> str:
    """Choose the method whose pulse has the highest signal-to-noise ratio.

    A flickering lamp gives "green" a high ratio too, so it loses to a clear runner-up that shows another rate.
    """
    snr = {method: snr_db(ppg, fs) for method, ppg in pulses.items()}
    best, *others = sorted(snr, key=snr.__getitem__, reverse=True)
    if best == "green" and others and snr[others[0]] >= CLEAR_DB and not agree(pulses[best], pulses[others[0]], fs):
        return others[0]
    return best


def agree(ppg: Float[np.ndarray, " n"], other: Float[np.ndarray, " n"], fs: float) -> bool:
    """Whether two pulses show one heart rate: their spectral peaks lie within 0.1 Hz in most windows of 10 s."""
    first, second = (hz[power.argmax(axis=1)] for hz, power in (_spectra(ppg, fs), _spectra(other, fs)))
    return bool(np.median(np.abs(first - second)) <= PEAK_HALF_WIDTH_HZ / 2)


def snr_db(ppg: Float[np.ndarray, " n"], fs: float) -> float:
    """Measure a pulse's signal-to-noise ratio, after de Haan and Jeanne (2013).

    The signal is the power within 0.2 Hz of the spectrum's peak and of twice that frequency. The noise is the rest from
    0.6 to 4 Hz.

    Args:
        ppg: The pulse, with NaN in its gaps.
        fs: The sampling rate in Hz.

    Returns:
        The ratio in decibels, as the median over windows of 10 s.

    >>> seconds = np.arange(600) / 30
    >>> round(snr_db(np.sin(2 * np.pi * 1.2 * seconds) + 0.1 * np.sin(2 * np.pi * 3.3 * seconds), 30.0))
    20
    """
    hz, power = _spectra(ppg, fs)
    rate = hz[power.argmax(axis=1), None]
    is_pulse = np.minimum(np.abs(hz[None] - rate), np.abs(hz[None] - 2 * rate)) <= PEAK_HALF_WIDTH_HZ
    ratios = power.sum(axis=1, where=is_pulse) / (power.sum(axis=1, where=~is_pulse) + 1e-30)
    return float(10 * np.log10(max(np.median(ratios), 1e-3)))


def _spectra(ppg: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies of the pulse's band, and the power of each window at them."""
    stretches = runs(np.isfinite(ppg))
    width = min(round(SNR_SECONDS * fs), np.diff(stretches).max())
    firsts = np.concatenate([np.arange(start, stop - width + 1, width // 4) for start, stop in stretches])
    hz, power = scipy.signal.periodogram(sliding_window_view(ppg, width)[firsts], fs, "hann", nfft=4 * width)
    band = (hz >= SNR_BAND_HZ[0]) & (hz <= SNR_BAND_HZ[1])
    return hz[band], power[:, band]
