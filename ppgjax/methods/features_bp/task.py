"""The examples of `features_bp`: each window's features and median beat. estimator.py fits the ensemble on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd
from jaxtyping import Array
from ml_collections import ConfigDict

from ppgjax.data.sources.base import Source
from ppgjax.data.windows import Labels, Window, stretches
from ppgjax.errors import InputError, choose
from ppgjax.io.recording import Recording
from ppgjax.methods.features_bp import graph_features
from ppgjax.methods.features_bp.ensemble.beat_network import BEAT_POINTS
from ppgjax.methods.features_bp.ensemble.blending import BLENDS
from ppgjax.methods.features_bp.ensemble.learners import LEARNERS
from ppgjax.runs.stacking import BaseModels
from ppgjax.signal.beats.detector import BAND_HZ
from ppgjax.signal.features import FEATURES, measure, personal_quantities
from ppgjax.signal.filters import bandpass
from ppgjax.tasks.base import Arrays, Task
from ppgjax.tasks.labels import channels_for, plausible, read_number
from ppgjax.tasks.targets import Number, Target

NAMES = tuple(feature.name for feature in FEATURES)
PERSONAL = {feature.name for feature in FEATURES if feature.personal}
PRESSURES = ("sbp", "dbp", "map")
SHORTEST_S, LONGEST_S = 2.0, 20.0  # Enough for one whole beat, and for a breathing rate.


@dataclass(frozen=True, eq=False)
class PersonsWindow(Window):
    """A window that knows its recording, whose labels describe the person."""

    recording: Recording


class FeaturesBp(Task):
    """Estimates numbers from each window's features, by an ensemble of classical learners and any `base_models`."""

    def __init__(self, config: ConfigDict, base_models: BaseModels) -> None:
        super().__init__(config)
        self.base_models = base_models
        self.names = (*NAMES, *graph_features.NAMES) if self.settings.graph_features else NAMES
        targets, extra = _lower(self.settings.targets), _lower(self.settings.extra)
        if not self.settings.targets:
            raise InputError("task.targets takes one or more labels that are numbers, such as sbp,dbp")
        if answers := [name for name in extra if name in (*PRESSURES, *targets)]:
            raise InputError(f"{answers[0]} would give the answer away; leave it out of task.extra")
        if taken := [name for name in extra if name in self.names]:
            raise InputError(f"{taken[0]} is a feature already; leave it out of task.extra, or rename the column")
        if 0 < self.settings.seconds < SHORTEST_S:
            raise InputError(f"task.seconds must be {SHORTEST_S:g} or more to hold a whole beat, or 0 to fit the data")
        choose(BLENDS, config.model.name, "model.name")
        learners = config.model.learners
        if not (learners or self.settings.runs) or len(set(learners)) < len(learners):
            raise InputError(f"model.learners takes one or more of {', '.join(LEARNERS)}, each once")
        for name in learners:
            choose(LEARNERS, name, "learner in model.learners")

    @staticmethod
    def resolve(config: ConfigDict, source: Source) -> dict[str, Any]:
        """Fit the windows' length to the data set, and put the labels' names in lower case."""
        settings = config.task
        seconds = settings.seconds or float(np.clip(_usual_seconds(source), SHORTEST_S, LONGEST_S))
        return {"task.seconds": seconds, "task.targets": _lower(settings.targets), "task.extra": _lower(settings.extra)}

    def reference_channels(self, recording: Recording) -> tuple[str, ...]:
        return channels_for(recording, self.settings.targets)

    def cut(self, stretch: Window) -> list[Window]:
        """Cut windows of `task.seconds`. What is left at the end counts if it is at least half a window."""
        size = round(self.settings.seconds * stretch.fs)
        parts = [stretch.part(start, start + size) for start in range(0, len(stretch), size)]
        return [part for part in parts if len(part) >= max(size // 2, round(SHORTEST_S * stretch.fs))]

    def windows(self, recording: Recording, references: Sequence[str] = ()) -> list[Window]:
        """Cut windows that know their recording, since the person's age and sex are features."""
        return [
            PersonsWindow(each.signals, each.fs, each.start, recording)
            for each in super().windows(recording, references)
        ]

    def label(self, recording: Recording, window: Window) -> Labels | str:
        self._known(recording)  # A label in the wrong form skips this recording, and not the whole data set.
        labels: dict[str, Any] = {name: read_number(recording, window, name) for name in self.settings.targets}
        return labels if plausible(labels, self.settings) else "pressure limits"

    def _known(self, recording: Recording) -> tuple[dict[str, Any], list[float]]:
        """The person, less what is to be estimated, and the extra columns."""
        person = {name: value for name, value in recording.labels.items() if name not in self.settings.targets}
        extra = [person.get(name, np.nan) for name in self.settings.extra]
        try:
            personal_quantities(person)
            if words := [name for name in self.settings.extra if isinstance(person.get(name), str)]:
                raise InputError(f"the column {words[0]!r} of task.extra must hold numbers")
        except InputError as error:
            raise InputError(f"{recording.name}: {error}") from None
        return person, cast(list[float], extra)

    def prepare(self, windows: Sequence[Window]) -> dict[str, np.ndarray]:
        """Measure each window's features and its median beat, and ask the base models for their estimates."""
        own = cast(Sequence[PersonsWindow], windows)
        features, beats = zip(*map(self._measure, own), strict=True)
        inputs = {"features": np.array(features, np.float32), "beat": np.array(beats, np.float32)}
        if self.settings.runs:
            inputs |= self.base_models.estimate([window.recording for window in own], windows)
        return inputs

    def _measure(self, window: PersonsWindow) -> tuple[list[float], np.ndarray]:
        person, extra = self._known(window.recording)
        ppg = window.signals["ppg"]
        if self.settings.normalise:
            ppg = (ppg - ppg.mean()) / bandpass(ppg, window.fs, *BAND_HZ).std()
        features, _, shape = measure(ppg, window.fs, person)
        if self.settings.graph_features:
            features |= graph_features.measure_graphs(window.signals["ppg"], window.fs)
        beat = np.interp(np.arange(BEAT_POINTS) / BEAT_POINTS, np.linspace(0, 1, len(shape)), shape)
        return [*features.values(), *extra], beat

    def fit_statistics(self, training: pd.DataFrame) -> dict[str, Any]:
        """Record the features by name, so that a run still opens when the catalogue grows."""
        columns = [name for name in self.names if self.config.model.demographics or name not in PERSONAL]
        return {"columns": (*columns, *self.settings.extra)}

    def targets(self, training: pd.DataFrame) -> list[Target]:
        return [Number.fit(training[name], None) for name in self.settings.targets]

    def encode(self, inputs: Mapping[str, Array], key: Array | None = None) -> Array:
        """Pass every measured feature on. The ensemble reads them on the host, through `features`."""
        return inputs["features"]

    def describe(self, estimates: pd.DataFrame) -> list[str]:
        missing = dict.fromkeys(" ".join(estimates.missing).split())
        return [f"typical training values stand in for what is missing: {', '.join(missing)}"] if missing else []

    def features(self, inputs: Arrays) -> pd.DataFrame:
        """Name the features, and keep those that this run may use."""
        table = pd.DataFrame(inputs["features"].astype(float), columns=[*self.names, *self.settings.extra])
        return table[list(self.fitted.columns)]


def _lower(names: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name.lower() for name in names))


def _usual_seconds(source: Source) -> float:
    """The length of a record's longest stretch. Several features depend on it, so prediction must cut alike."""
    longest = source.probe(lambda each: max(map(len, stretches(each, ["ppg"], each.fs)), default=0) / each.fs)
    return float(np.median(longest)) if longest else LONGEST_S
