"""A PPG cut and measured window by window, as a bedside monitor would: nothing uses a sample after its window's end."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np
from jaxtyping import Float, Int
from ml_collections import ConfigDict

from ppgjax.data.windows import Window
from ppgjax.errors import InputError
from ppgjax.io.recording import Recording
from ppgjax.methods.track_bp import pulse_shape
from ppgjax.methods.track_bp.pulse_shape import Pulses
from ppgjax.registry import look_up
from ppgjax.signal import quality
from ppgjax.signal.beats.detector import LOWEST_FS
from ppgjax.signal.filters import resample

SAMPLES_AT_ONCE = 2**17  # Of a channel. More would not fit the processor's cache.
# How sure we can be of which way up the PPG is, in clear windows. After a gap the sensor may have been turned over.
SUREST, SURE_AFTER_GAP = 2.5, 0.2
TREND_SECONDS = (60.0, 300.0)
TRENDS = 2 * len(TREND_SECONDS)  # Features: the pulse's height and its length, less their means over those times.
# A step in the height's logarithm is taken for the monitor's rescaling if it is this large, or follows such a pause.
RESCALED, RESCALED_SECONDS = 0.3, 35.0

Signals = Mapping[str, Float[np.ndarray, "windows samples"]]  # By channel.


class Grid:
    """Windows of one length, end to end from the first sample. They are counted from 0."""

    def __init__(self, seconds: float, fs: float) -> None:
        self.seconds, self.fs, self.samples = seconds, fs, math.floor(seconds * fs + 1e-6)

    def count(self, samples: int) -> int:
        """How many windows have ended after so many samples."""
        return math.floor(samples / self.fs / self.seconds + 1e-9)

    def firsts(self, numbers: Int[np.ndarray, " windows"]) -> Int[np.ndarray, " windows"]:
        return np.floor(self.seconds * numbers * self.fs + 1e-6).astype(int)

    def batches(self, numbers: np.ndarray) -> list[np.ndarray]:
        """Divide windows into groups that are measured at once."""
        size = max(SAMPLES_AT_ONCE // self.samples, 1)
        return [numbers[first : first + size] for first in range(0, len(numbers), size)]


def cut(recording: Recording, seconds: float, most: int | None = None) -> Iterator[tuple[np.ndarray, Signals]]:
    """Cut a recording on the grid. Yields the starts in seconds and the samples of some windows at a time."""
    if "ppg" not in recording.signals:
        raise InputError(f"{recording.name}: no PPG channel, only {', '.join(recording.signals)}")
    if recording.fs < LOWEST_FS:
        raise InputError(f"{recording.name}: beats need {LOWEST_FS:g} Hz or more, not {recording.fs:g}")
    grid, (signals, skips), joins = Grid(seconds, recording.fs), recording.stored, np.sort(recording.joins)
    numbers = np.arange(grid.count(len(recording)))
    if not len(numbers):
        raise InputError(f"{recording.name}: shorter than one window of {seconds:g} s")
    # A recording does not store the middle of a gap of hours, and that gets no rows.
    is_stored = skips.stored(grid.firsts(numbers + 1)) > skips.stored(grid.firsts(numbers))
    for batch in grid.batches(numbers[is_stored][:most]):
        firsts = grid.firsts(batch)
        places = skips.stored(firsts[:, None] + np.arange(grid.samples))
        windows = {name: x[places] for name, x in signals.items()}
        crosses_join = np.searchsorted(joins, firsts + grid.samples) > np.searchsorted(joins, firsts, "right")
        windows["ppg"][crosses_join] = np.nan
        yield seconds * batch, windows


class Meter:
    """Judges, resamples, turns upright and measures the windows of one recording, in order of time.

    Which way up a window is follows from it and those before it, so a PPG and its negative give the same result.
    `settings` is the config's `task` section. The median beats are measured only if `with_beats`.
    """

    def __init__(self, settings: ConfigDict, fs: float, with_beats: bool) -> None:
        self._fs, self._beat_samples, self._leaning = fs, settings.samples if with_beats else 0, 0.0
        self._own, self._means = own_features(settings), [TrailingMean(seconds) for seconds in TREND_SECONDS]
        self._last_start, self._last_height, self._height = -math.inf, 0.0, 0.0

    def measure(self, starts: np.ndarray, signals: Signals) -> Pulses:
        """Measure the next windows. The `TRENDS` follow the pulse's features, and those of a user come last."""
        faults = quality.sensor_faults(signals["ppg"], self._fs)
        pulses, whole = pulse_shape.unmeasured(faults, self._beat_samples), np.flatnonzero(faults == "ok")
        resampled, leans = np.zeros(0), np.full(len(faults), np.nan)
        if len(whole):
            resampled = resample(signals["ppg"][whole], self._fs, pulse_shape.FS)
            leans[whole] = pulse_shape.lean(resampled)
        signs = self._polarities(leans)[:, None]
        if len(whole):
            found = pulse_shape.describe(signs[whole] * resampled, self._beat_samples)
            pulses.quality[whole], pulses.features[whole], pulses.heights[whole], pulses.beats[whole] = found
        pulses = pulses._replace(features=np.column_stack([pulses.features, self._trends(starts, pulses)]))
        return self._with_own(pulses, starts, {**signals, "ppg": signs * signals["ppg"]}) if self._own else pulses

    def _polarities(self, leans: np.ndarray) -> np.ndarray:
        """1 for each window that is upright, and -1 for one that is not. A lean of NaN is a gap."""
        signs = np.ones(len(leans))
        for row, lean in enumerate(leans.tolist()):
            limit, lean = (SURE_AFTER_GAP, 0.0) if math.isnan(lean) else (SUREST, lean)
            self._leaning = min(max(self._leaning + lean, -limit), limit)
            signs[row] = math.copysign(1, self._leaning)
        return signs

    def _trends(self, starts: np.ndarray, pulses: Pulses) -> np.ndarray:
        trends, usable = np.full((len(starts), TRENDS), np.nan), np.flatnonzero(pulses.quality == "ok")
        levels = np.column_stack([pulses.heights, pulses.features[:, 0]])[usable]
        for row, (start, height) in enumerate(zip(starts[usable].tolist(), levels[:, 0].tolist(), strict=True)):
            step = height - self._last_height
            if abs(step) < RESCALED and start - self._last_start < RESCALED_SECONDS:
                self._height += step
            levels[row, 0], self._last_start, self._last_height = self._height, start, height
        trends[usable] = np.column_stack([levels - mean(starts[usable], levels) for mean in self._means])
        return trends

    def _with_own(self, pulses: Pulses, starts: np.ndarray, signals: Signals) -> Pulses:
        """The user's function never sees the arterial pressure, which is the answer."""
        usable = np.flatnonzero(pulses.quality == "ok")
        if not (self._own and len(usable)):
            return pulses
        channels = [name for name in signals if name != "abp"]
        windows = [Window({name: signals[name][row] for name in channels}, self._fs, starts[row]) for row in usable]
        try:
            found = [np.atleast_1d(np.asarray(self._own(window), float)) for window in windows]
        except KeyError as error:
            there = ", ".join(channels)
            raise InputError(f"tracking.features needs the channel {error}, and there is only {there}") from error
        if len({x.shape for x in found}) > 1 or found[0].ndim > 1:
            raise InputError("tracking.features must give as many numbers for each window; give NaN for a missing one")
        own = np.full((len(starts), len(found[0])), np.nan)
        own[usable] = found
        return pulses._replace(features=np.column_stack([pulses.features, np.where(np.isinf(own), np.nan, own)]))


def own_features(settings: ConfigDict) -> Callable[[Window], object] | None:
    return look_up({"": None}, settings.features, "tracking.features")


class TrailingMean:
    """Averages each row of a series with those before it. A row's weight falls exponentially with its age.

    >>> TrailingMean(1.0)(np.array([0.0, np.log(2), 1000.0]), np.array([[0.0], [3.0], [8.0]])).round(6).tolist()
    [[0.0], [2.0], [8.0]]
    """

    def __init__(self, memory_seconds: float) -> None:
        self._memory_seconds, self._time = memory_seconds, -math.inf
        self._total = self._weight = np.zeros(())

    def __call__(self, times: np.ndarray, values: Float[np.ndarray, "rows columns"]) -> np.ndarray:
        """Take the next rows, at these times in seconds, and give the mean at each. NaN is left out of it."""
        is_known, known = ~np.isnan(values), np.nan_to_num(values)
        totals, weights = np.empty(values.shape), np.empty(values.shape)
        for row, time in enumerate(times.tolist()):
            kept, self._time = math.exp((self._time - time) / self._memory_seconds), time
            self._total = totals[row] = kept * self._total + known[row]
            self._weight = weights[row] = kept * self._weight + is_known[row]
        return totals / np.where(weights > 0, weights, np.nan)
