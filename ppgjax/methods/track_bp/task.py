"""Following a person's pressure between cuff readings. estimator.py fits and applies the model.

Unlike other tasks, this one cuts, resamples and judges each window without the samples that follow it.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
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
from ppgjax.errors import InputError
from ppgjax.io.recording import Recording
from ppgjax.methods.track_bp import pulse_shape
from ppgjax.methods.track_bp.monitoring import monitor, trailing_mean
from ppgjax.models.heads import Siamese
from ppgjax.signal.beats.detector import LOWEST_FS
from ppgjax.tasks import encodings, labels, networks, pairs, screening
from ppgjax.tasks.base import Task
from ppgjax.tasks.targets import Target, fit_targets

PRESSURES = ["sbp", "dbp"]
# Labels that count a recording's windows: all, those with a usable PPG, and those with a usable arterial pressure.
COUNTS = ["record_windows", "record_usable", "record_labelled"]
SHAPE = "shape"  # The array of measured features.
SHORTEST_WINDOW_SECONDS = 5.0


@dataclass(frozen=True, eq=False)
class Measured(pairs.Paired):
    """A window of the recording's own samples, with what was measured in it.

    Attributes:
        pulse: Its quality, features and median beat.
        averaged: The features' mean over the usable windows up to this one; None unless its quality is "ok".
    """

    pulse: pulse_shape.Pulse
    averaged: np.ndarray | None = None


class TrackBp(Task):
    """Estimates the pressure now from the earlier readings, the pulse at each of them, and the pulse now.

    With `tracking.network`, a first stage trains a network on images of pairs of median beats, to estimate the change
    of pressure between them. That stage is this task with `tracking.network_only`.
    """

    def __init__(self, config: ConfigDict) -> None:
        super().__init__(config)
        _check(config)
        networks.check_backbone(config.model.name)
        self.needs_cuff = not config.tracking.network_only
        encodings.image_shape(self.settings.encoding, self.settings)

    def windows(self, recording: Recording, references: Sequence[str] = ()) -> list[Window]:
        """Cut and measure windows on a fixed grid from the first sample, so that short gaps get rows too."""
        return self._measure(recording, ["ppg"], None)

    def cut(self, stretch: Window) -> list[Window]:
        """Refuse, since resampling a whole stretch would let later samples into a window."""
        raise TypeError("track_bp cuts a recording with `windows`")

    def flags(self, recording: Recording, windows: Sequence[Any]) -> list[str]:
        """Give the quality that was found when each window was measured."""
        return [window.pulse.quality for window in windows]

    def label(self, recording: Recording, window: Window) -> Labels | str:
        """Read SBP and DBP from the arterial line, as `task.labels` says."""
        sbp, dbp = (labels.read_number(recording, window, name) for name in PRESSURES)
        return {"sbp": sbp, "dbp": dbp} if sbp > dbp > 0 else "pressure out of range"

    def examples(self, recording: Recording, most: int | None = None) -> Iterator[pairs.Example]:
        """Label the windows, or the first `most` of them, and give each a partner for the network's stage."""
        if "abp" not in recording.signals:
            raise InputError(f"{recording.name}: no ABP channel, which track_bp needs to stand for the cuff")
        recording = replace(recording, pressures_given=False)
        most = min(filter(None, [most, self.settings.windows_per_record]), default=None)
        windows = self._measure(recording, ["ppg", "abp"], most and max(most, 2))
        windows, line_verdicts = labels.read_arterial_line(recording, windows, self.settings)
        flags = self.flags(recording, windows)
        known: Labels = {name: value for name, value in recording.labels.items() if name in self.demographics}
        known |= dict(zip(COUNTS, [len(windows), flags.count("ok"), line_verdicts.count("ok")], strict=True))
        single: list[pairs.Example] = []
        for window, verdict in zip(windows, screening.first_fault(flags, line_verdicts), strict=True):
            found = self.label(recording, window) if verdict == "ok" else verdict
            single.append((window, found if isinstance(found, str) else known | found))
        return pairs.pair_at_random(single, recording, _with_changes)

    def prepare(self, windows: Sequence[Any]) -> dict[str, np.ndarray]:
        """Store each window's own and averaged features, median beat and partner. All variants share this cache."""
        shape = np.array([(window.pulse.features, window.averaged) for window in windows], np.float32)
        beats = np.array([window.pulse.beat[: self.settings.samples] for window in windows])
        signals = np.stack([beats, -beats, np.gradient(beats, axis=1)], axis=1)
        images = encodings.prepare_images(signals, self.settings.encoding)
        return {SHAPE: shape} | images | pairs.prepare_partners(windows)

    def stages(self) -> dict[str, ConfigDict]:
        """Train the network first, if there is one."""
        if not (self.config.tracking.network and self.needs_cuff):
            return {}
        return {
            "network": frozen(self.config, {"name": f"{self.config.name} (network)", "tracking.network_only": True})
        }

    def targets(self, training: pd.DataFrame) -> list[Target]:
        """Estimate SBP and DBP or, in the network's stage, their changes."""
        names = PRESSURES if self.needs_cuff else [name + labels.CHANGE for name in PRESSURES]
        return fit_targets(training, names, self.config.train.loss)

    def read_batch(self, fetch: Fetch, rows: np.ndarray) -> dict[str, np.ndarray]:
        """Read each window and, in the network's stage, its partner."""
        return fetch(rows) if self.needs_cuff else pairs.read_pairs(fetch, rows)

    def encode(self, inputs: Mapping[str, Array], key: Array | None = None) -> Array:
        """Draw each median beat's image. A partner's three channels follow the window's own."""
        drawn = self._drawn
        array = encodings.find(drawn.encoding).array
        beats = inputs[array][:, :, :: self.config.tracking.image_step]
        each = jnp.split(beats, beats.shape[1] // 3, axis=1)
        return jnp.concatenate([encodings.draw_images({array: x}, drawn.encoding, drawn) for x in each], axis=3)

    def network(self, targets: Sequence[Target], rngs: nnx.Rngs) -> Any:
        """Build the backbone of `model.name` with heads. In the network's stage it reads both windows of a pair."""
        shape = encodings.image_shape(self.settings.encoding, self._drawn, any_channels=False)
        twin = networks.with_heads(self, self.config.model.name, targets, rngs, shape)
        return twin if self.needs_cuff else Siamese(twin)

    @property
    def _drawn(self) -> ConfigDict:
        """The `task` section, with the number of samples that an image shows."""
        return frozen(self.settings, {"samples": math.ceil(self.settings.samples / self.config.tracking.image_step)})

    def _measure(self, recording: Recording, channels: Sequence[str], most: int | None) -> list[Any]:
        if "ppg" not in recording.signals:
            raise InputError(f"{recording.name}: no PPG channel, only {', '.join(recording.signals)}")
        if recording.fs < LOWEST_FS:
            raise InputError(f"{recording.name}: beats need {LOWEST_FS:g} Hz or more, not {recording.fs:g}")
        seconds, fs = self.settings.seconds, recording.fs
        starts = seconds * np.arange(math.floor(recording.seconds / seconds + 1e-9))[:most]
        if not len(starts):
            raise InputError(f"{recording.name}: shorter than one window of {seconds:g} s")
        # A recording does not store the middle of a gap of hours, and that gets no rows.
        first, last = (recording.stored.skips.stored((x * fs).astype(int)) for x in (starts, starts + seconds))
        starts = starts[last > first]
        signals = [{name: _samples(recording, name, start, seconds) for name in channels} for start in starts]
        each = zip(signals, starts.tolist(), monitor((x["ppg"] for x in signals), fs), strict=True)
        windows = [Measured(x, fs, start, 0, pulse) for x, start, pulse in each]
        usable = [row for row, window in enumerate(windows) if window.pulse.quality == "ok"]
        if usable:
            features = np.array([windows[row].pulse.features for row in usable])
            averages = trailing_mean(features, starts[usable], self.settings.memory_seconds)
            for row, averaged in zip(usable, averages, strict=True):
                windows[row] = replace(windows[row], averaged=averaged)
        return windows


def _check(config: ConfigDict) -> None:
    task, tracking = config.task, config.tracking
    if config.data.split == "example":
        raise InputError("track_bp follows whole recordings, and cannot split them; set data.split=subject")
    if task.fs != pulse_shape.FS or task.samples > pulse_shape.BEAT_SAMPLES:
        raise InputError(
            f"track_bp needs task.fs={pulse_shape.FS:g}, and task.samples up to {pulse_shape.BEAT_SAMPLES}"
        )
    if task.seconds < SHORTEST_WINDOW_SECONDS:
        raise InputError(f"task.seconds must be at least {SHORTEST_WINDOW_SECONDS:g}, to hold several beats")
    if not (tracking.shape or tracking.network):
        raise InputError("track_bp has nothing to read; set tracking.shape or tracking.network to true")
    if tracking.score_minutes * 60 < 2 * task.seconds:
        raise InputError("tracking.score_minutes must hold two windows or more; raise it")
    if tracking.image_step > task.samples // 8:
        raise InputError("tracking.image_step must leave eight or more of task.samples; lower it")
    if tracking.episodes < 10 * tracking.folds:
        raise InputError("tracking.episodes must be at least ten times tracking.folds")


def _samples(recording: Recording, channel: str, start: float, seconds: float) -> np.ndarray:
    """A window's samples. One that holds a gap or crosses a join is all NaN, in a form that takes no memory."""
    first, count = (math.floor(x * recording.fs + 1e-6) for x in (start, seconds))
    x = recording.samples(channel, slice(first, first + count))
    is_whole = np.isfinite(x).all() and not any(first < join < first + count for join in recording.joins)
    return x if is_whole else np.broadcast_to(np.nan, count)


def _with_changes(own: Any, partner: Any) -> Labels:
    return own | {name + labels.CHANGE: own[name] - partner[name] for name in PRESSURES}
