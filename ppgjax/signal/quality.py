"""Whether a PPG holds a pulse, how fast it beats and which way up it is."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from ppgjax.signal.beats.detector import LOWEST_FS
from ppgjax.signal.beats.frames import FRAME_SECONDS, HOP_SECONDS, measure_frames
from ppgjax.signal.faults import mend, overflows
from ppgjax.signal.filters import longest_runs
from ppgjax.signal.heartbeats import follow

FLAGS = ("ok", "gap", "flat", "clipped", "pulseless")
CLEAR_LEAN = 0.5


def heart_rate(x: Float[np.ndarray, " n"], fs: float) -> float:
    """Measure the mean heart rate, as `heartbeats.follow` does.

    Args:
        x: A PPG whose pulses point up, NaN in its gaps.
        fs: Sampling rate in Hz.

    Returns:
        Beats a minute; NaN if there is no pulse, or the rate could be wrong.

    >>> round(heart_rate(np.sin(2 * np.pi * np.arange(1000) / 100), 100.0))
    60
    """
    return follow(x, fs).rate if fs >= LOWEST_FS else float("nan")


def clarity(x: Float[np.ndarray, " n"], fs: float) -> float:
    """How plainly a pulse shows, from 0 to 1, to rank a sensor's channels."""
    frames = measure_frames(x, fs)
    return float(np.sum(frames["repetition"].clip(0.1) * frames["pulse"]) / max(len(frames), 1))


def orientation(x: Float[np.ndarray, " n"], fs: float) -> int:
    """Which way up a PPG is: 1 if upright, -1 if upside down, and 0 if that is unclear.

    Blood arrives faster than it drains, so the slope of an upright PPG is skewed to the positive side. A sensor with
    a strong high-pass filter records something like that slope, and then the signal itself is skewed.
    """
    frames = measure_frames(mend(x, fs)[0], fs)
    leans = frames["lean"][frames["pulse"]]
    # So few frames may have a pulse by chance: one burst of noise can pass in ten overlapping frames.
    if len(leans) <= max(0.1 * len(frames), min(0.5 * len(frames), 10)):
        return 0
    typical = np.median(leans)
    is_clear = abs(typical) > CLEAR_LEAN and np.mean(leans * typical > 0) >= 0.75
    return int(np.sign(typical)) if is_clear else 0


def flags(x: Float[np.ndarray, " n"], fs: float, spans: Int[np.ndarray, "windows 2"]) -> list[str]:
    """Call each window "ok", "gap", "flat", "clipped" or "pulseless".

    `spans` holds their starts and stops in the samples of the whole PPG. The pulse is judged on the seconds around a
    window, so short ones will do. A window in which the signal overflows its range is "clipped" too.
    """
    verdicts = np.where(_has_pulse(measure_frames(x, fs), spans, fs), "ok", "pulseless").astype(object)
    wraps = overflows(x, fs)
    verdicts[np.searchsorted(wraps, spans[:, 1]) > np.searchsorted(wraps, spans[:, 0], "right")] = "clipped"
    for chosen, windows in _batches(x, spans):
        faults = sensor_faults(windows, fs)
        verdicts[chosen] = np.where(faults == "ok", verdicts[chosen], faults)
    return verdicts.tolist()


def sensor_faults(windows: Float[np.ndarray, "windows n"], fs: float) -> np.ndarray:
    """Call each window "ok", "gap", "flat" or "clipped" by its own samples alone, without looking for a pulse."""
    has_gap = ~np.isfinite(windows).all(axis=1)
    windows = np.where(has_gap[:, None], 0.0, windows)
    is_clipped = _is_clipped(windows, fs) | _is_clipped(-windows, fs)
    return np.select([has_gap, _is_flat(windows, fs), is_clipped], ["gap", "flat", "clipped"], "ok").astype(object)


def _batches(x: np.ndarray, spans: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Copies of windows of one length, a few megabytes at a time, with their indices."""
    lengths = spans[:, 1] - spans[:, 0]
    for length in np.unique(lengths):
        alike, size = np.flatnonzero(lengths == length), max(1, 2**18 // length)
        for first in range(0, len(alike), size):
            chosen = alike[first : first + size]
            yield chosen, sliding_window_view(x, length)[spans[chosen, 0]]


def _is_flat(windows: Float[np.ndarray, "windows n"], fs: float) -> Bool[np.ndarray, " windows"]:
    """One value throughout, or for longer than the slowest pulse rests."""
    return longest_runs(windows[:, 1:] == windows[:, :-1]) >= min(windows.shape[1] - 1, round(0.8 * fs))


def _is_clipped(windows: Float[np.ndarray, "windows n"], fs: float) -> Bool[np.ndarray, " windows"]:
    """Whether a window stays long at its maximum but seldom just below it. A natural, rounded peak stays at both."""
    ceiling = windows.max(axis=1, keepdims=True)
    at_ceiling = np.count_nonzero(windows == ceiling, axis=1)
    stays = at_ceiling >= max(0.12 * windows.shape[1], 0.1 * fs, 3)
    depth = ceiling[stays] - windows[stays]
    next_level = np.where(depth > 0, depth, np.inf).min(axis=1, keepdims=True)
    margin = np.maximum(0.05 * depth.max(axis=1, keepdims=True), 2.5 * next_level)
    just_below = np.zeros(len(windows), int)
    just_below[stays] = np.sum((depth > 0) & (depth <= margin), axis=1)
    return stays & (at_ceiling > 1.5 * just_below)


def _has_pulse(frames: np.ndarray, spans: np.ndarray, fs: float) -> Bool[np.ndarray, " windows"]:
    """Whether most of the frames centred in a window, or else the nearest frame, hold a pulse."""
    if not len(frames):
        return np.zeros(len(spans), bool)
    centres, middles = frames["centre"], spans.mean(axis=1)
    nearest = np.searchsorted((centres[1:] + centres[:-1]) / 2, middles)
    first = np.minimum(np.searchsorted(centres, spans[:, 0]), nearest)
    last = np.maximum(np.searchsorted(centres, spans[:, 1]), nearest + 1)
    passed = np.concatenate([[0], np.cumsum(frames["pulse"])])
    is_near = np.abs(centres[nearest] - middles) <= (FRAME_SECONDS / 2 + HOP_SECONDS) * fs
    return is_near & (passed[last] - passed[first] > 0.5 * (last - first))
