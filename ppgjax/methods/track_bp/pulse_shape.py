"""The shape of a window's typical beat, as a row of numbers that follow the pressure.

Many windows are measured at once, but each from its own samples, so nothing here can look ahead in a recording. Every
beat is scaled to a height of 1, because monitors rescale the PPG as they please.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ppgjax.signal.beats.detector import find_beats_by_window
from ppgjax.signal.beats.spans import argmax_in, nanmedian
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
WIDTH_LEVELS = np.array([0.1, 0.25, 0.4, 0.55, 0.7, 0.85])  # Shares of a beat's height.
# How many features there are of each kind, in this order. The first is the logarithm of a beat's length in seconds.
OF_SHAPE, OF_TIMING = 89, 19
BEAT_SAMPLES = 128  # The length of the median beat, which starts where `AROUND_UPSTROKE` does.


class Pulses(NamedTuple):
    """What the pulses of some windows are like. The arrays hold NaN for a window that could not be measured.

    Attributes:
        quality: For each window "ok", or why it could not be measured.
        features: Numbers without a unit, (windows, features).
        heights: The logarithm of the median beat's height, in the sensor's units.
        beats: The median beat and what follows it, at `FS` Hz with a height of 1, (windows, samples).
    """

    quality: np.ndarray
    features: np.ndarray
    heights: np.ndarray
    beats: np.ndarray


class Beats(NamedTuple):
    """The beats of some windows. Each array is (windows, beats), with NaN after a window's last beat.

    Attributes:
        onsets: In samples from the window's start.
        upstrokes: The steepest point of each, likewise.
        lengths: In samples.
        feet: The level of each foot, in the sensor's units.
        heights: From foot to peak, in the sensor's units.
        tilts: How much the level rises each sample, from a beat's foot to the next.
    """

    onsets: np.ndarray
    upstrokes: np.ndarray
    lengths: np.ndarray
    feet: np.ndarray
    heights: np.ndarray
    tilts: np.ndarray


def unmeasured(quality: np.ndarray, beat_samples: int) -> Pulses:
    """Make the pulses of windows of this quality, with nothing measured yet."""
    shapes = (OF_SHAPE + OF_TIMING,), (), (beat_samples,)
    return Pulses(quality, *(np.full((len(quality), *shape), np.nan) for shape in shapes))


def describe(windows: Float[np.ndarray, "windows n"], beat_samples: int = 0) -> Pulses:
    """Judge the pulse of each window, and measure its shape. The PPG is at `FS` Hz, without a gap, pulses up."""
    pulses = unmeasured(np.full(len(windows), "pulseless", object), beat_samples)
    smooth = lowpass(windows, FS, LOWPASS_HZ)
    found = _sound_beats(smooth, find_beats_by_window(windows, FS))
    if not len(found):
        return pulses
    rows, beats = np.unique(found[:, 0]), _measure(smooth, found)
    timed, stretched = _align(smooth[rows], beats)
    usual_timed, usual = nanmedian(timed), nanmedian(stretched)
    likeness = nanmedian(_correlation(stretched, usual[:, None]))
    length = np.log(nanmedian(beats.lengths) / FS)
    variability = _variability(beats, timed - usual_timed[:, None], likeness)
    shape = length, variability, usual[:, 2::4], _harmonics(usual), _derivatives(usual_timed)
    features = np.column_stack([*shape, _timing(beats, usual_timed, usual)])

    is_ok = likeness >= LEAST_LIKENESS
    pulses.quality[rows] = np.where(is_ok, "ok", "noisy")
    pulses.features[rows[is_ok]] = features[is_ok]
    pulses.heights[rows[is_ok]] = np.log(nanmedian(beats.heights))[is_ok]
    pulses.beats[rows[is_ok]] = _median_beat(smooth[rows], beats, beat_samples)[is_ok]
    return pulses


def lean(windows: Float[np.ndarray, "windows n"]) -> Float[np.ndarray, " windows"]:
    """Say which way up the pulses of each window look, from -1 to 1. Blood arrives faster than it drains.

    >>> sawtooth = np.tile(np.r_[np.linspace(0, 1, 20), np.linspace(1, 0, 60)], 10)
    >>> lean(np.stack([sawtooth, -sawtooth])).tolist()
    [1.0, -1.0]
    """
    slope = windows[:, SLOPE_SAMPLES:] - windows[:, :-SLOPE_SAMPLES]
    slope -= slope.mean(axis=1, keepdims=True)
    spread = slope.std(axis=1, keepdims=True)
    slope /= np.where(spread > 0, spread, 1)
    return np.clip(np.mean(slope * slope * slope, axis=1), -1, 1)


def _sound_beats(smooth: np.ndarray, found: Int[np.ndarray, "beats 4"]) -> np.ndarray:
    """The beats that rise to their peak, in the windows that hold enough of those."""
    rows, onsets, peaks, _ = found.T
    found = found[(peaks > onsets + 1) & (smooth[rows, peaks] > smooth[rows, onsets])]
    rows, onsets, _, ends = found.T
    counts, covered = np.bincount(rows), np.bincount(rows, ends - onsets)
    return found[(counts[rows] >= FEWEST_BEATS) & (covered[rows] >= LEAST_COVER * smooth.shape[1])]


def _measure(smooth: np.ndarray, found: Int[np.ndarray, "beats 4"]) -> Beats:
    """Measure each beat, and give a row to each window that has any."""
    rows, onsets, peaks, ends = found.T
    upstrokes = _steepest(np.gradient(smooth, axis=1), rows, onsets, peaks)
    lengths, feet = ends - onsets, smooth[rows, onsets]
    each = onsets, upstrokes, lengths, feet, smooth[rows, peaks] - feet, (smooth[rows, ends] - feet) / lengths
    _, firsts, places, counts = np.unique(rows, return_index=True, return_inverse=True, return_counts=True)
    table = np.full((len(each), len(counts), counts.max()), np.nan)
    table[:, places, np.arange(len(rows)) - firsts[places]] = each
    return Beats(*table)


def _steepest(slope: np.ndarray, rows: np.ndarray, onsets: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """The steepest point of each upstroke, placed between samples by a parabola through three of them."""
    offsets = rows * slope.shape[1]
    nearest = argmax_in(slope.ravel(), offsets + onsets, offsets + peaks) - offsets
    before, here, after = (slope[rows, np.maximum(nearest + step, 0)] for step in (-1, 0, 1))
    bend = before - 2 * here + after
    shift = np.divide(before - after, 2 * bend, out=np.zeros(len(bend)), where=bend < 0)
    return nearest + shift.clip(-0.5, 0.5)


def _align(smooth: np.ndarray, beats: Beats) -> tuple[np.ndarray, np.ndarray]:
    """Each beat at the times `AROUND_UPSTROKE`, and at the `PHASES` of its own length, as (windows, beats, places).

    Beats are lined up on their upstrokes, which noise moves less than it moves their feet.
    """
    onsets, upstrokes, lengths, feet, heights, tilts = (x[:, :, None] for x in beats)

    def sample(places: np.ndarray) -> np.ndarray:
        return (_levels(smooth, places) - feet - tilts * (places - onsets)) / heights

    starts = upstrokes - nanmedian(upstrokes - onsets)[:, None]
    return sample(upstrokes + AROUND_UPSTROKE), sample(starts + lengths * PHASES)


def _median_beat(smooth: np.ndarray, beats: Beats, samples: int) -> np.ndarray:
    places = beats.upstrokes[:, :, None] + AROUND_UPSTROKE[0] + np.arange(samples)
    return nanmedian((_levels(smooth, places) - beats.feet[:, :, None]) / beats.heights[:, :, None])


def _levels(smooth: np.ndarray, places: Float[np.ndarray, "windows beats places"]) -> np.ndarray:
    """Interpolate each window at its own places. Beyond its ends it stays level."""
    count, length = smooth.shape
    places = np.nan_to_num(places).clip(0, length - 1)
    left = np.minimum(places.astype(int), length - 2)
    positions = left + length * np.arange(count)[:, None, None]
    before = smooth.take(positions)
    return before + (places - left) * (smooth.take(positions + 1) - before)


def _correlation(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    one, other = (x - x.mean(axis=-1, keepdims=True) for x in (one, other))
    return (one * other).sum(axis=-1) / np.sqrt((one**2).sum(axis=-1) * (other**2).sum(axis=-1))


def _variability(beats: Beats, departures: np.ndarray, likeness: np.ndarray) -> np.ndarray:
    """How much the beats differ in height, level, length and shape. Breathing moves a low-volume pulse more."""
    height, length = nanmedian(beats.heights), np.nanmean(beats.lengths, axis=1)
    spreads = [
        np.nanstd(beats.heights, axis=1) / height,
        np.nanstd(beats.feet, axis=1) / height,
        np.nanstd(beats.lengths, axis=1) / length,
        nanmedian(np.abs(np.diff(beats.lengths))) / length,
        nanmedian(np.abs(departures).reshape(len(departures), -1)),
        1 - likeness,
    ]
    return np.log(np.column_stack(spreads) + 0.005)  # The floor keeps a perfectly even pulse from dominating.


def _harmonics(stretched: np.ndarray) -> np.ndarray:
    """The size of each harmonic, and the second to fifth as complex numbers relative to the first."""
    harmonics = np.fft.rfft(stretched)[:, 1 : HARMONICS + 1]
    turned = harmonics * np.exp(-1j * np.angle(harmonics[:, :1]) * np.arange(1, HARMONICS + 1))
    relative = turned[:, 1:5] / np.abs(harmonics[:, :1])
    return np.column_stack([np.log(np.abs(harmonics) + 0.02), relative.real, relative.imag])


def _derivatives(timed: np.ndarray) -> np.ndarray:
    """The slope and its own slope, as shares of the steepest rise. Reflected waves show most plainly in these."""
    slope = np.diff(timed)
    steepest = np.maximum(slope.max(axis=1, keepdims=True), 0.01)
    bend = np.diff(slope) / steepest
    extremes = [np.log(steepest), slope.min(axis=1), bend.max(axis=1), bend.min(axis=1)]
    return np.column_stack([*extremes, slope[:, :24] / steepest, slope[:, 22::2], bend[:, :20]])


def _timing(beats: Beats, timed: np.ndarray, stretched: np.ndarray) -> np.ndarray:
    """The beat's widths and area, as shares of its length and in time, and when it peaks, falls and turns.

    A reflected wave that comes earlier moves these in proportion, which it does not do to a level at a fixed time.
    """
    widths = (1 + np.tanh((stretched[:, :, None] - WIDTH_LEVELS[None, None]) / 0.06)).mean(axis=1) / 2
    shares = np.maximum(np.column_stack([widths, stretched.mean(axis=1)]), 0.01)
    slope, bend = np.diff(timed), np.diff(timed, 2)
    moments = _peak(timed, 0.02), _peak(-slope[:, 8:], 0.01), _peak(bend[:, 12:], 0.003), _peak(slope[:, 16:], 0.01)
    rise = nanmedian(beats.upstrokes - beats.onsets)
    return np.column_stack([shares, np.log(shares * nanmedian(beats.lengths)[:, None]), *moments, rise])


def _peak(x: np.ndarray, softness: float) -> np.ndarray:
    """Where each row is highest. Places within about `softness` of the top are averaged, so that it moves smoothly."""
    weights = np.exp((x - x.max(axis=1, keepdims=True)) / softness)
    return (weights * np.arange(x.shape[1])[None]).sum(axis=1) / weights.sum(axis=1)
