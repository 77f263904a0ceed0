"""The shape of a window's typical beat, as a row of numbers that follow the pressure.

Each window is measured from its own samples, so nothing here can look ahead in a recording. Every beat is scaled to a
height of 1, because monitors rescale the PPG as they please.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ppgjax.signal.beats.detector import find_beats
from ppgjax.signal.filters import lowpass

FS = 100.0  # The windows' rate, in Hz.
LOWPASS_HZ = 12.0
FEWEST_BEATS = 3
LEAST_COVER = 0.5  # The share of a window that whole beats must fill.
LEAST_LIKENESS = 0.9  # The median correlation of a window's beats with their median beat.
AROUND_UPSTROKE = np.arange(-12, 60, 2)  # Samples from the steepest point of the upstroke: -0.12 to 0.58 s.
PHASES = np.arange(48) / 48  # Shares of a beat's length.
HARMONICS = 7
SLOPE_SAMPLES = 4  # A slope over this many samples is long enough to average noise, and shorter than an upstroke.
BEAT_SAMPLES = 128  # The length of the median beat, which starts where `AROUND_UPSTROKE` does.


class Pulse(NamedTuple):
    """What a window's pulse is like.

    Attributes:
        quality: "ok", or why it could not be measured. Then both arrays are empty.
        features: 89 numbers without a unit. The first is the logarithm of a beat's length in seconds.
        beat: The median beat, and what follows it, as `BEAT_SAMPLES` samples at `FS` Hz with a height of 1.
    """

    quality: str
    features: np.ndarray = np.zeros(0)
    beat: np.ndarray = np.zeros(0)


class Beats(NamedTuple):
    """A window's beats, each with its foot at 0 and its peak at 1.

    Attributes:
        timed: Each beat at the times `AROUND_UPSTROKE`, (beats, times).
        stretched: Each beat at the `PHASES` of its own length, (beats, phases).
        upstrokes: The steepest point of each, in samples.
        lengths: In samples.
        heights: From foot to peak, in the sensor's units.
        feet: The level of each foot, in the sensor's units.
    """

    timed: np.ndarray
    stretched: np.ndarray
    upstrokes: np.ndarray
    lengths: np.ndarray
    heights: np.ndarray
    feet: np.ndarray


def describe(window: Float[np.ndarray, " n"]) -> Pulse:
    """Judge a window's pulse, and measure its shape.

    Args:
        window: Several seconds of PPG at `FS` Hz, without a gap, pulses up.
    """
    smooth, found = lowpass(window, FS, LOWPASS_HZ), find_beats(window, FS)
    onsets, peaks = found[:, 0], found[:, 1]
    found = found[(peaks > onsets + 1) & (smooth[peaks] > smooth[onsets])]
    if len(found) < FEWEST_BEATS or (found[:, 2] - found[:, 0]).sum() < LEAST_COVER * len(window):
        return Pulse("pulseless")
    beats = _align(smooth, found)
    timed, stretched = np.median(beats.timed, axis=0), np.median(beats.stretched, axis=0)
    likeness = np.median(np.corrcoef(stretched, beats.stretched)[0, 1:])
    if not likeness >= LEAST_LIKENESS:
        return Pulse("noisy")
    length = np.log(np.median(beats.lengths) / FS)
    variability = _variability(beats, timed, likeness)
    features = np.concatenate([[length], variability, stretched[2::4], _harmonics(stretched), _derivatives(timed)])
    return Pulse("ok", features, _median_beat(smooth, beats))


def lean(window: Float[np.ndarray, " n"]) -> float:
    """Say which way up a window's pulses look. Blood arrives faster than it drains.

    Args:
        window: Several seconds of PPG at `FS` Hz, without a gap.

    >>> sawtooth = np.tile(np.r_[np.linspace(0, 1, 20), np.linspace(1, 0, 60)], 10)
    >>> lean(sawtooth), lean(-sawtooth)
    (1.0, -1.0)
    """
    slope = window[SLOPE_SAMPLES:] - window[:-SLOPE_SAMPLES]
    slope -= slope.mean()
    spread = slope.std()
    return float(np.clip(np.mean((slope / spread) ** 3), -1, 1)) if spread > 0 else 0.0


def _align(smooth: np.ndarray, found: Int[np.ndarray, "beats 3"]) -> Beats:
    """Line the beats up on their upstrokes, which noise moves less than it moves their feet."""
    onsets, peaks, ends = found.T
    upstrokes = _steepest(np.gradient(smooth), onsets, peaks)
    lengths, feet = ends - onsets, smooth[onsets]
    heights, tilts = smooth[peaks] - feet, (smooth[ends] - feet) / lengths

    def sample(places: np.ndarray) -> np.ndarray:
        baseline = feet[:, None] + tilts[:, None] * (places - onsets[:, None])
        return (np.interp(places, np.arange(len(smooth)), smooth) - baseline) / heights[:, None]

    starts = upstrokes - np.median(upstrokes - onsets)
    timed = sample(upstrokes[:, None] + AROUND_UPSTROKE[None, :])
    return Beats(timed, sample(starts[:, None] + np.outer(lengths, PHASES)), upstrokes, lengths, heights, feet)


def _steepest(slope: np.ndarray, onsets: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """The steepest point of each upstroke, placed between samples by a parabola through three of them."""
    nearest = np.array([onset + slope[onset:peak].argmax() for onset, peak in zip(onsets, peaks, strict=True)])
    before, here, after = (slope.take(nearest + step, mode="clip") for step in (-1, 0, 1))
    bend = before - 2 * here + after
    shift = np.divide(before - after, 2 * bend, out=np.zeros(len(bend)), where=bend < 0)
    return nearest + shift.clip(-0.5, 0.5)


def _median_beat(smooth: np.ndarray, beats: Beats) -> np.ndarray:
    places = beats.upstrokes[:, None] + (AROUND_UPSTROKE[0] + np.arange(BEAT_SAMPLES))[None, :]
    levels = np.interp(places, np.arange(len(smooth)), smooth) - beats.feet[:, None]
    return np.median(levels / beats.heights[:, None], axis=0)


def _variability(beats: Beats, timed: np.ndarray, likeness: float) -> np.ndarray:
    """How much the beats differ in height, level, length and shape. Breathing moves a low-volume pulse more."""
    height, length = np.median(beats.heights), beats.lengths.mean()
    spreads = [
        beats.heights.std() / height,
        beats.feet.std() / height,
        beats.lengths.std() / length,
        np.median(np.abs(np.diff(beats.lengths))) / length,
        np.median(np.abs(beats.timed - timed[None, :])),
        1 - likeness,
    ]
    return np.log(np.array(spreads) + 0.005)  # The floor keeps a perfectly even pulse from dominating.


def _harmonics(stretched: np.ndarray) -> np.ndarray:
    """The size of each harmonic, and the second to fifth as complex numbers relative to the first."""
    harmonics = np.fft.rfft(stretched)[1 : HARMONICS + 1]
    turned = harmonics * np.exp(-1j * np.angle(harmonics[0]) * np.arange(1, HARMONICS + 1))
    relative = turned[1:5] / np.abs(harmonics[0])
    return np.concatenate([np.log(np.abs(harmonics) + 0.02), relative.real, relative.imag])


def _derivatives(timed: np.ndarray) -> np.ndarray:
    """The slope and its own slope, as shares of the steepest rise. Reflected waves show most plainly in these."""
    slope = np.diff(timed)
    steepest = max(slope.max(), 0.01)
    bend = np.diff(slope) / steepest
    extremes = [np.log(steepest), slope.min(), bend.max(), bend.min()]
    return np.concatenate([extremes, slope[:24] / steepest, slope[22::2], bend[:20]])
