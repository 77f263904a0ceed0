"""Peaks, areas and entropy of the amplitude spectrum."""

import functools
from collections.abc import Callable

import numpy as np
import scipy
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

from ppgjax.signal.beats.detector import live_stretches
from ppgjax.signal.features.samples import entropy

SEGMENT_S, SHORTEST_S = 8.0, 1.5
SEGMENTS_AT_ONCE = 64
STEP_HZ = 0.02
LOWEST_PULSE_HZ, TOP_HZ = 0.5, 10.0  # One upper limit for every sampling rate makes devices comparable.
LEAST_PEAK = 0.03  # A share of the tallest; the Hann window's side lobes reach 0.027.
LEAST_FUNDAMENTAL = 1 / 3  # A smaller peak at a lower frequency than the tallest is breathing or movement.
AROUND_FMAX_HZ = 0.5


def spectral_quantities(x: Float[np.ndarray, " n"], fs: float) -> dict[str, float]:
    """The peaks' frequencies (Hz) and heights (the signal's unit), two areas and the entropy; none if it is flat."""
    stretches = [x[start:stop] for start, stop in live_stretches(x, fs)]
    width = min(round(SEGMENT_S * fs), max(map(len, stretches), default=0))
    if width < SHORTEST_S * fs:
        return {}
    hz, amplitude = _spectrum([stretch for stretch in stretches if len(stretch) >= width], fs, width)
    if amplitude.max() <= 1e-12 * np.nanmax(np.abs(x)):  # A straight line leaves only rounding errors.
        return {}
    return _peaks(hz, amplitude) | {
        "area_0_2": _area(hz, amplitude, 0.0, 2.0),
        "area_2_5": _area(hz, amplitude, 2.0, 5.0),
        "spectral_entropy": float(entropy(amplitude**2) / np.log(len(hz))),
    }


def _spectrum(stretches: list[np.ndarray], fs: float, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Welch's average, scaled so that a sine's peak is its amplitude. One long transform would split each peak."""
    hz, window, transform = _transform(fs, width)
    power, count = np.zeros(len(hz)), 0
    for stretch in stretches:
        last = len(stretch) - width
        starts = np.linspace(0, last, 1 + round(2 * last / width)).astype(int)  # They overlap by about half.
        for some in np.array_split(starts, 1 + len(starts) // SEGMENTS_AT_ONCE):
            power += np.sum(np.abs(transform(_tapered(sliding_window_view(stretch, width)[some], window))) ** 2, axis=0)
        count += len(starts)
    return hz, 2 * np.sqrt(power / count) / window.sum()


@functools.lru_cache(8)
def _transform(fs: float, width: int) -> tuple[np.ndarray, np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """The frequencies, the window, and a Fourier transform at those frequencies."""
    hz = STEP_HZ * np.arange(round(min(TOP_HZ, fs / 2) / STEP_HZ) + 1)
    transform = scipy.signal.ZoomFFT(width, [0, hz[-1]], len(hz), fs=fs, endpoint=True)
    return hz, scipy.signal.get_window("hann", width), transform


def _tapered(segments: np.ndarray, window: np.ndarray) -> np.ndarray:
    """Detrend and taper. The line's fit is weighted by the window, or the beats cut at the ends would tilt it."""
    ramp = np.linspace(-1, 1, len(window))
    ramp -= np.average(ramp, weights=window)
    centred = segments - np.vecdot(segments, window / window.sum())[:, None]
    return window * (centred - np.vecdot(centred, window * ramp)[:, None] / np.sum(window * ramp**2) * ramp)


def _peaks(hz: np.ndarray, amplitude: np.ndarray) -> dict[str, float]:
    """The tallest peak, and the three tallest in order of frequency."""
    tops = scipy.signal.find_peaks(amplitude)[0]
    tops = tops[hz[tops] >= LOWEST_PULSE_HZ]
    if not len(tops):
        return {}
    alone = np.zeros_like(amplitude)
    alone[tops] = amplitude[tops]
    least = alone.max() * np.where(hz < hz[alone.argmax()], LEAST_FUNDAMENTAL, LEAST_PEAK)
    tops = scipy.signal.find_peaks(alone, height=least, distance=LOWEST_PULSE_HZ / STEP_HZ)[0]
    tallest = tops[np.argsort(-amplitude[tops])][:3]
    fmax, power = hz[tallest[0]], amplitude**2
    share = _area(hz, power, fmax - AROUND_FMAX_HZ, fmax + AROUND_FMAX_HZ) / _area(hz, power, 0.0, TOP_HZ)
    quantities = {"fmax": fmax, "fmax_magnitude": amplitude[tallest[0]], "fmax_energy_share": share}
    for rank, top in enumerate(np.sort(tallest), 1):
        quantities |= {f"freq{rank}": hz[top], f"peak{rank}": amplitude[top]}
    return quantities


def _area(hz: np.ndarray, values: np.ndarray, low: float, high: float) -> float:
    band = (hz > low - STEP_HZ / 2) & (hz < high + STEP_HZ / 2)
    return float(np.trapezoid(values[band], hz[band]))
