"""The examples of `track_bp`: windows with their pulse measured, labelled by the arterial line or by a cuff reading.

Unlike other tasks, this one cuts, resamples and judges each window without the samples that follow it.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from flax import nnx
from jaxtyping import Array
from ml_collections import ConfigDict

from ppgjax.config import frozen
from ppgjax.data.batches import Fetch
from ppgjax.data.windows import Labels, Window
from ppgjax.errors import InputError, choose
from ppgjax.io.recording import Recording
from ppgjax.methods.track_bp import cuffs, measuring, pulse_shape
from ppgjax.methods.track_bp.cuffs import PRESSURES
from ppgjax.models.heads import Siamese
from ppgjax.registry import look_up
from ppgjax.tasks import encodings, labels, networks, pairs, screening
from ppgjax.tasks.base import Task
from ppgjax.tasks.preprocessing import CAMERA
from ppgjax.tasks.targets import Target, fit_targets

# Labels that count a recording's windows: all, those with a usable PPG, and those with a usable arterial pressure.
COUNTS = ["record_windows", "record_usable", "record_labelled"]
# Labels that hold the record's own reading, for the window whose pulse goes with it. They are NaN for the others.
CUFF = ["cuff_time", "cuff_sbp", "cuff_dbp", "cuff_map"]
FROM_LINE = "from_line"  # 1 if a window's pressures are the arterial line's, and 0 if they are a cuff reading's.
SHAPE = "shape"  # The array of measured features: a window's own, and their trailing mean.
SHORTEST_WINDOW_SECONDS = 5.0


@dataclass(frozen=True, eq=False)
class Measured(pairs.Paired):
    """A window of the recording's own samples. Its `SHAPE` and median beat are None unless its quality is "ok"."""

    quality: str
    shape: np.ndarray | None = None
    beat: np.ndarray | None = None


class TrackBp(Task):
    """Estimates the pressure now from the earlier readings, the pulse at each of them, and the pulse now.

    `encode` and `network` are those of the graph variant, whose features come from images of the median beats.
    """

    def __init__(self, config: ConfigDict) -> None:
        super().__init__(config)
        _check(config)
        networks.check_backbone(config.model.name)
        encodings.image_shape(self.settings.encoding, self.settings)

    @property
    def own_code(self) -> tuple[Callable[..., object], ...]:
        """The user's function that makes features. The cache must not outlive an edit of it."""
        own = measuring.own_features(self.settings)
        return (own,) if own else ()

    def windows(self, recording: Recording, references: Sequence[str] = ()) -> list[Window]:
        """Cut and measure windows on a fixed grid from the first sample, so that short gaps get rows too."""
        return self._measure(recording, None)

    def cut(self, stretch: Window) -> list[Window]:
        """Refuse, since resampling a whole stretch would let later samples into a window."""
        raise TypeError("track_bp cuts a recording with `windows`")

    def flags(self, recording: Recording, windows: Sequence[Any]) -> list[str]:
        return [window.quality for window in windows]

    def label(self, recording: Recording, window: Window) -> Labels | str:
        """Read SBP and DBP from the arterial line, as `task.labels` says, and the mean of its samples."""
        sbp, dbp = (labels.read_number(recording, window, name) for name in ("sbp", "dbp"))
        mean = float(window.signals["abp"].mean())
        return {"sbp": sbp, "dbp": dbp, "map": mean, FROM_LINE: 1} if sbp > dbp > 0 < mean else "pressure out of range"

    def examples(self, recording: Recording, most: int | None = None) -> Iterator[pairs.Example]:
        """Label the windows, or the first `most` of them, and give each a partner for the network's stage."""
        has_line = "abp" in recording.signals
        if not (has_line or len(recording.cuff_rows)):
            raise InputError(f"{recording.name}: neither an ABP channel nor cuff readings, one of which track_bp needs")
        recording = replace(recording, pressures_given=False)
        most = min(filter(None, [most, self.settings.windows_per_record]), default=None)
        windows = self._measure(recording, most and max(most, 2) if has_line else None)
        windows, line_verdicts = labels.read_arterial_line(recording, windows, self.settings)
        line_verdicts = line_verdicts if has_line else ["between cuff readings"] * len(windows)
        flags = self.flags(recording, windows)
        readings = self._own_readings(recording, windows, flags)
        known: Labels = {name: value for name, value in recording.labels.items() if name in self.demographics}
        counts = len(windows), flags.count("ok"), line_verdicts.count("ok") or len(readings)
        known |= dict(zip(COUNTS, counts, strict=True)) | ({CAMERA: 1.0} if recording.camera else {})
        single: list[pairs.Example] = []
        for row, verdict in enumerate(screening.first_fault(flags, line_verdicts)):
            found = self.label(recording, windows[row]) if verdict == "ok" else verdict
            reading = readings.get(row, np.full(len(CUFF), np.nan))
            if isinstance(found, str) and row in readings:
                found = dict(zip(PRESSURES, cuffs.with_mean(reading[1:]).tolist(), strict=True)) | {FROM_LINE: 0}
            if not isinstance(found, str):
                found = known | found | dict(zip(CUFF, reading.tolist(), strict=True))
            single.append((windows[row], found))
        return pairs.pair_at_random(single, recording, changes=["sbp", "dbp"])

    def prepare(self, windows: Sequence[Any]) -> dict[str, np.ndarray]:
        """Store each window's features, median beat and partner. All variants share this cache."""
        shape = np.array([window.shape for window in windows], np.float32)
        images = self.prepare_beats(np.array([window.beat for window in windows]))
        return {SHAPE: shape} | images | pairs.prepare_partners(windows)

    def prepare_beats(self, beats: np.ndarray) -> dict[str, np.ndarray]:
        """Make the arrays from which `encode` draws some median beats."""
        signals = np.stack([beats, -beats, np.gradient(beats, axis=1)], axis=1)
        return encodings.prepare_images(signals, self.settings.encoding)

    def chosen(self, features: Any) -> Any:
        """Of the measured features, along the last axis, those that the config asks for. The pulse rate stays."""
        settings, timing_ends = self.config.tracking, pulse_shape.OF_SHAPE + pulse_shape.OF_TIMING + measuring.TRENDS
        is_chosen = np.ones(features.shape[-1], bool)
        is_chosen[1 : pulse_shape.OF_SHAPE] = settings.shape
        is_chosen[pulse_shape.OF_SHAPE : timing_ends] = settings.shape and settings.timing
        return features[..., np.flatnonzero(is_chosen)]

    def select(self, table: pd.DataFrame) -> pd.DataFrame:
        """Keep what `tracking.readings` can use. A data set without any line can be scored on its cuff all the same."""
        if self.config.tracking.readings == "line":
            return table[table[FROM_LINE] == table[FROM_LINE].max()]
        if table.cuff_time.isna().all():
            raise InputError("no record has cuff readings beside a usable PPG; add some, or set tracking.readings=line")
        return table[table.record.isin(table.record[table.cuff_time.notna()])]

    def stages(self) -> dict[str, ConfigDict]:
        """Train the network first, if there is one. The section `pairs` takes the place of `train` there."""
        if not self.config.tracking.network or self.config.tracking.network_only:
            return {}
        own = {f"train.{name}": value for name, value in self.config.pairs.items()}
        own |= {"name": f"{self.config.name} (network)", "tracking.network_only": True, "train.average": 0.0}
        return {"network": frozen(self.config, own)}

    def targets(self, training: pd.DataFrame) -> list[Target]:
        return fit_targets(training, PRESSURES, "mae")

    def describe(self, estimates: pd.DataFrame) -> list[str]:
        count = (estimates.basis == "readings alone").sum()
        return [f"{count} from the readings alone, as the pulse is unlike those of training"] if count else []

    def encode(self, inputs: Mapping[str, Array], key: Array | None = None) -> Any:
        """Draw each median beat's image. A partner's three channels follow the window's own."""
        drawn = self._drawn
        array = encodings.find(drawn.encoding).array
        beats = inputs[array][:, :, :: self.config.tracking.image_step]
        each = jnp.split(beats, beats.shape[1] // 3, axis=1)
        return jnp.concatenate([encodings.draw_images({array: x}, drawn.encoding, drawn) for x in each], axis=3)

    def network(self, targets: Sequence[Target], rngs: nnx.Rngs) -> Any:
        shape = encodings.image_shape(self.settings.encoding, self._drawn, any_channels=False)
        return networks.with_heads(self, self.config.model.name, targets, rngs, shape)

    @property
    def _drawn(self) -> ConfigDict:
        """The `task` section, with the number of samples that an image shows."""
        return frozen(self.settings, {"samples": math.ceil(self.settings.samples / self.config.tracking.image_step)})

    def _measure(self, recording: Recording, most: int | None) -> list[Any]:
        meter = measuring.Meter(self.settings, recording.fs, with_beats=True)
        average, windows = measuring.TrailingMean(self.settings.memory_seconds), []
        for starts, signals in measuring.cut(recording, self.settings.seconds, most):
            quality, features, _, beats = meter.measure(starts, signals)
            is_ok = quality == "ok"
            means = iter(average(starts[is_ok], features[is_ok]))
            for row, start in enumerate(starts.tolist()):
                own = {name: signals[name][row] for name in ("ppg", "abp") if name in signals}
                measured = (np.stack([features[row], next(means)]), beats[row]) if is_ok[row] else ()
                windows.append(Measured(own, recording.fs, start, 0, quality[row], *measured))
        return windows

    def _own_readings(
        self, recording: Recording, windows: Sequence[Window], flags: Sequence[str]
    ) -> dict[int, np.ndarray]:
        """The record's cuff readings, by the window whose pulse goes with each. None is known before that has ended."""
        usable, found = [row for row, flag in enumerate(flags) if flag == "ok"], {}
        starts = np.array([windows[row].start for row in usable])
        for time, *pressures in recording.cuff_rows.tolist():
            place = cuffs.reference(starts, self.settings.seconds, time)
            if place is not None:
                found[usable[place]] = np.array([max(time, starts[place] + self.settings.seconds), *pressures])
        return found


class BeatPairs(TrackBp):
    """The graph variant's first stage: a network estimates the change of pressure between two windows' images."""

    def targets(self, training: pd.DataFrame) -> list[Target]:
        return fit_targets(training, ["sbp" + labels.CHANGE, "dbp" + labels.CHANGE], self.config.train.loss)

    def describe(self, estimates: pd.DataFrame) -> list[str]:
        return []

    def read_batch(self, fetch: Fetch, rows: np.ndarray) -> dict[str, np.ndarray]:
        return pairs.read_pairs(fetch, rows)

    def network(self, targets: Sequence[Target], rngs: nnx.Rngs) -> Siamese:
        return Siamese(super().network(targets, rngs))


def _check(config: ConfigDict) -> None:
    task, tracking = config.task, config.tracking
    choose(dict.fromkeys(["line", "cuff"]), tracking.readings, "tracking.readings")
    for field in ("model", "features"):
        if tracking[field] and not callable(look_up({"module:name": None}, tracking[field], f"tracking.{field}")):
            raise InputError(f"tracking.{field} must name a function or a class, and {tracking[field]} is neither")
    if config.data.split == "example":
        raise InputError("track_bp follows whole recordings, and cannot split them; set data.split=subject")
    if task.fs != pulse_shape.FS or task.samples > pulse_shape.BEAT_SAMPLES:
        raise InputError(
            f"track_bp needs task.fs={pulse_shape.FS:g}, and task.samples up to {pulse_shape.BEAT_SAMPLES}"
        )
    if task.seconds < SHORTEST_WINDOW_SECONDS:
        raise InputError(f"task.seconds must be at least {SHORTEST_WINDOW_SECONDS:g}, to hold several beats")
    if not (tracking.shape or tracking.network):
        raise InputError("track_bp would have no features of the pulse; set tracking.shape or tracking.network to true")
    if tracking.score_minutes * 60 < 2 * task.seconds:
        raise InputError("tracking.score_minutes must hold two windows or more; raise it")
    if tracking.image_step > task.samples // 8:
        raise InputError("tracking.image_step must leave eight or more of task.samples; lower it")
