"""Measure a PPG in overlapping frames of six seconds: whether each holds a pulse, its rate, and its skew.

A frame holds a pulse if it is periodic. To let irregular rhythms pass, it also does if it is smooth and has a pulse's
asymmetry: a quick rise and a narrow peak. The pulse is certain where several frames in a row are periodic, or rise
faster than they fall. Noise can have narrow peaks too, but it looks the same when reversed in time. So in a long
stretch where the pulse is seldom certain, only periodic frames count.
"""

import itertools
from collections.abc import Iterator

import numpy as np
import scipy
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

from ppgjax.signal.beats.spans import running_median
from ppgjax.signal.filters import bandpass, runs

FRAME_SECONDS = 6.0
HOP_SECONDS = 1.0
SHORTEST_SECONDS = 1.5
BRIDGED_SECONDS = 0.25  # Gaps up to this long are interpolated, so that the signal around them can be judged.
PIECE_SECONDS = 600.0  # Bounds the memory that a long recording takes.
WORKING_HZ = 32.0
PULSE_BAND_HZ = (0.5, 6.0)
PULSE_RANGE_BPM = (30.0, 220.0)
REPEATING = 0.6  # Noise does not keep its autocorrelation at one beat's lag above this for several frames.
PULSE_SLOPE_SKEW = 0.5  # The slope of most pulses is more skewed than this. That of noise has a skew near 0.
NOISE_FRAMES = 20  # It takes this many frames to show that a skewed signal is noise.

_FRAME = np.dtype(
    [(name, float) for name in ("centre", "bpm", "repetition", "lean")] + [("pulse", "?"), ("certain", "?")]
)
_TINY = 1e-300


def measure_frames(x: Float[np.ndarray, " n"], fs: float) -> np.ndarray:
    """Measure a PPG, either way up, in frames of six seconds, one second apart.

    Returns a structured array with a row for each frame, in order of time. `centre` is its middle, in samples. `bpm` is
    the rate at which it repeats, and `repetition` its autocorrelation at that period, from 0 to 1. `lean` is its
    asymmetry, which is positive for a pulse that points up. `pulse` says whether it holds a pulse, and `certain`
    whether the frames around it confirm one.
    """
    measured = [_measure(piece, fs, start) for start, piece in _pieces(x, fs)]
    return np.concatenate([np.empty(0, _FRAME), *measured])


def _pieces(x: np.ndarray, fs: float) -> Iterator[tuple[int, np.ndarray]]:
    """Stretches without gaps that are long enough to judge, each with its first sample."""
    finite = runs(np.isfinite(x))
    if not len(finite) or fs < 4:
        return
    is_long_gap = finite[1:, 0] - finite[:-1, 1] > BRIDGED_SECONDS * fs
    firsts = finite[np.append(True, is_long_gap), 0]
    lasts = finite[np.append(is_long_gap, True), 1]
    for first, last in zip(firsts, lasts, strict=True):
        edges = np.linspace(first, last, int((last - first) / fs / PIECE_SECONDS) + 2).astype(int)
        for start, stop in itertools.pairwise(edges):
            piece = x[start:stop].astype(np.float64)
            known = np.isfinite(piece)
            if np.count_nonzero(known) >= SHORTEST_SECONDS * fs:
                if not known.all():
                    piece[~known] = np.interp(np.flatnonzero(~known), np.flatnonzero(known), piece[known])
                yield int(start), piece


def _measure(piece: np.ndarray, fs: float, start: int) -> np.ndarray:
    factor = max(1, int(fs / WORKING_HZ))
    rate = fs / factor
    piece = piece - np.median(piece)
    piece /= np.abs(piece).max() + _TINY
    slow = scipy.signal.resample_poly(piece, 1, factor, padtype="line")
    width = min(len(slow), round(FRAME_SECONDS * rate))
    firsts = np.linspace(0, len(slow) - width, round((len(slow) - width) / rate / HOP_SECONDS) + 1).astype(int)
    raw, band = (sliding_window_view(y, width)[firsts] for y in (slow, bandpass(slow, rate, *PULSE_BAND_HZ)))
    jitter = np.add.reduceat(np.diff(piece, prepend=piece[0]) ** 2, np.arange(0, len(piece), factor)) / factor

    frames = np.empty(len(firsts), _FRAME)
    frames["centre"] = start + (firsts + width / 2) * factor
    slope = np.diff(band)
    frames["bpm"], repetition = _rhythm(band, slope, rate)
    # Ordinary pulses are mildly skewed either way, so the signal's own skew is squared: only a strong one counts.
    slope_skew, skew = _skew(slope), _skew(band)
    frames["lean"] = slope_skew + skew * np.abs(skew)
    over_drift, over_noise = _contrasts(raw, rate)
    # Decimation lets a trace of mains hum through, and that trace repeats perfectly.
    is_real = band.var(axis=1) > 1e-3 * sliding_window_view(jitter, width)[firsts].mean(axis=1) + 1e-20
    frames["repetition"] = repetition * (is_real & (over_drift > 0.5))
    # A short frame holds few beats, so noise is more often periodic or skewed by chance, and the limits are higher.
    high_repetition, fair_repetition, least_lean = (0.7, 0.55, 0.6) if width >= 4 * rate else (0.95, 0.9, 0.8)
    is_pulse_like = (np.abs(frames["lean"]) > least_lean) | (repetition > fair_repetition)
    is_shaped = (over_noise > 5) & _is_steady(band, rate) & is_pulse_like
    frames["pulse"] = is_real & (over_drift > 0.5) & ((repetition > high_repetition) | is_shaped)
    usual_repetition = running_median(frames["repetition"])
    has_evidence = (usual_repetition > REPEATING) | (np.abs(running_median(slope_skew)) > PULSE_SLOPE_SKEW)
    frames["certain"] = has_evidence & (running_median(frames["pulse"]) > 0)
    if (
        len(frames) >= NOISE_FRAMES
        and has_evidence.mean() < 1 / 3
        and abs(np.median(slope_skew)) < PULSE_SLOPE_SKEW / 2
    ):
        frames["pulse"] &= usual_repetition > high_repetition
    return frames


def _is_steady(rows: np.ndarray, fs: float) -> np.ndarray:
    """Whether every two seconds of a frame vary by a similar amount. A knock is skewed too, but happens only once."""
    count = max(1, round(rows.shape[1] / fs / 2))
    sizes = np.array([piece.std(axis=1) for piece in np.array_split(rows, count, axis=1)])
    return sizes.min(axis=0) > 0.2 * sizes.max(axis=0)


def _skew(rows: np.ndarray) -> np.ndarray:
    centred = rows - rows.mean(axis=1, keepdims=True)
    squares = centred * centred
    return np.vecdot(squares, centred) / rows.shape[1] / (squares.mean(axis=1) ** 1.5 + _TINY)


def _contrasts(raw: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """Compare the spectrum of each frame's slope in the pulse band with that outside it.

    The first result is the band's power over the power below it, which is drift. The second is its mean density over
    that above it, which is noise: about 1 for a random walk, whose slope is white, and less for white noise.
    """
    hz, power = scipy.signal.periodogram(np.diff(raw), fs, "hann", nfft=scipy.fft.next_fast_len(round(8 * fs)))
    top = min(8.0, 0.33 * fs)
    pulse, noise = power[:, (hz >= 0.6) & (hz < 0.6 * top)], power[:, (hz >= top) & (hz <= 1.6 * top)]
    drift = power[:, hz < 0.6].sum(axis=1)
    return pulse.sum(axis=1) / (drift + _TINY), pulse.mean(axis=1) / (noise.mean(axis=1) + _TINY)


def _rhythm(band: np.ndarray, slope: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """Rate in bpm, and the correlation of each frame with itself one beat later."""
    longest = min(round(60 / PULSE_RANGE_BPM[0] * fs) + 1, int(0.7 * band.shape[1]))
    # The slope weighs breathing and movement less than the signal itself does.
    products = _lagged_products(band, longest + 2)
    match = (_normalised(products[:, :-1], band) + _normalised(_slope_products(products, band, slope), slope)) / 2
    before, here, after = match[:, :-2], match[:, 1:-1], match[:, 2:]
    is_peak = (here > before) & (here >= after)
    shift = np.divide(after - before, 2 * (2 * here - before - after), np.zeros_like(here), where=is_peak)
    lags = np.arange(1, longest) + shift
    heights = np.where(is_peak & (lags >= 60 / PULSE_RANGE_BPM[1] * fs), here + (after - before) * shift / 4, 0.0)
    # A lag of two beats correlates as well as a lag of one, so take the first peak that comes near the best.
    chosen = np.arange(len(band)), np.argmax(heights >= 0.7 * heights.max(axis=1, keepdims=True), axis=1)
    return 60 * fs / lags[chosen], heights[chosen].clip(0, 1)


def _lagged_products(rows: np.ndarray, lags: int) -> np.ndarray:
    """The sum of each row times itself 0, 1, 2 ... samples later."""
    size = scipy.fft.next_fast_len(rows.shape[1] + lags, real=True)
    spectrum = scipy.fft.rfft(rows, size)
    spectrum *= spectrum.conj()
    return scipy.fft.irfft(spectrum, size)[:, :lags]


def _slope_products(products: np.ndarray, rows: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """`_lagged_products` of the slope, for one lag fewer. Deriving them from those of the rows saves two transforms."""
    result = 2 * products[:, :-1] - products[:, 1:] - np.hstack([products[:, 1:2], products[:, :-2]])
    # That counts a jump from zero to each row's first sample, and one from its last sample back to zero.
    first, last, lags = rows[:, :1], rows[:, -1:], result.shape[1]
    result -= first * np.hstack([first, slope[:, : lags - 1]]) + last * np.hstack([last, -slope[:, :-lags:-1]])
    return result


def _normalised(products: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Divided by the energy of the parts that overlap, so that a periodic row scores 1 at its period."""
    heads, tails = (_energies(y, products.shape[1]) for y in (rows, rows[:, ::-1]))
    return products / (np.sqrt(heads * tails) + 1e-9 * heads[:, :1] + _TINY)


def _energies(rows: np.ndarray, lags: int) -> np.ndarray:
    """The energy of each row without its last 0, 1, 2 ... samples."""
    common = rows[:, : rows.shape[1] - lags]
    return (np.einsum("ij,ij->i", common, common)[:, None] + np.cumsum(rows[:, -lags:] ** 2, axis=1))[:, ::-1]
