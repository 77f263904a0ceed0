"""Ahn's stacked LSTM: it predicts the acceleration plethysmogram (APG), and a large error marks an artefact."""

import functools
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from flax import nnx
from jaxtyping import Array, Float
from ml_collections import ConfigDict

from ppgjax.config.fields import Field, when, when_unset
from ppgjax.config.ranges import (
    INNER_SHARE,
    NOT_NEGATIVE,
    SHARE,
    SOME_SECONDS,
    WIDTH,
    Range,
    list_of,
)
from ppgjax.data.sources.base import Source
from ppgjax.data.windows import Labels, Window, stretches
from ppgjax.errors import InputError, choose
from ppgjax.io.recording import Recording
from ppgjax.models.waveform.forecaster import Forecaster
from ppgjax.runs.method import Method
from ppgjax.signal.beats.apg import TYPES, acceleration, periodic, vascular_type
from ppgjax.signal.beats.landmarks import find_landmarks
from ppgjax.tasks import fields
from ppgjax.tasks.base import Arrays, Task
from ppgjax.tasks.targets import Category, Target, Waveform

log = logging.getLogger(__name__)

# How many inputs' lengths the output lies ahead. "auto" stays only if there is no data set to decide it.
AHEAD = {"auto": 1, "next": 1, "same": 0}

FIELDS = (
    fields.SAMPLES,
    Field("task.smoothing_s", "The Gaussian before differentiating", SOME_SECONDS),
    Field(
        "task.output",
        "`next` predicts and `same` reconstructs; `auto` predicts unless most recordings are under 3.2 s",
        shared=True,
    ),
    Field(
        "task.residual",
        "Correct the last beat, repeated, in place of drawing the waveform anew",
        if_missing=False,
        read_if=when("task.output", "auto", "next"),
    ),
    Field("model.cells", "The cells of a full layer", WIDTH),
    Field("model.layers", "Each layer's share of the cells", list_of(Range(float, 0, 1000, above=True))),
    Field("model.head_gradient", "The share of the type's gradient that reaches the LSTM", SHARE),
    Field("model.earlier_weight", "The weight of a loss on what earlier time steps predict", NOT_NEGATIVE),
    Field("artefact.mse_percent", "Windows above this error are artefacts; 0 fits the limit", NOT_NEGATIVE),
    Field(
        "artefact.specificity",
        "The share of clean validation windows under the fitted limit",
        INNER_SHARE,
        if_missing=0.95,
        read_if=when_unset("artefact.mse_percent"),
    ),
    Field(
        "artefact.fallback_percent",
        "The limit if there are too few such windows to fit one",
        NOT_NEGATIVE,
        if_missing=5.0,
        read_if=when_unset("artefact.mse_percent"),
    ),
)


class ApgLstm(Task):
    """Draws the APG that follows each input, and names its vascular type. A large error marks an artefact."""

    demographics = ("age", "sex")

    def __init__(self, config: ConfigDict) -> None:
        super().__init__(config)
        _check(config)
        self._lag = AHEAD[self.settings.output] * self.settings.samples
        self._residual = bool(self._lag and self.settings.residual)

    @staticmethod
    def resolve(config: ConfigDict, source: Source) -> dict[str, Any]:
        """Predict what follows an input if most recordings are long enough, and otherwise reconstruct the input."""
        _check(config)
        settings = config.task
        if settings.output != "auto":
            return {}

        def is_long_enough(recording: Recording) -> bool:
            return any(_cut(stretch, settings) for stretch in stretches(recording, ["ppg"], float(settings.fs)))

        long_enough = source.probe(is_long_enough)
        if 2 * sum(long_enough) >= len(long_enough):
            return {"task.output": "next"}
        log.warning("most recordings are too short to predict what follows a window, so each is reconstructed instead")
        return {"task.output": "same"}

    def cut(self, stretch: Window) -> list[Window]:
        """Cut windows that hold an input and its output. They overlap so that each sample is an output once."""
        return _cut(stretch, self.settings)

    def flags(self, recording: Recording, windows: Sequence[Window]) -> list[str]:
        """Judge the quality, and refuse an input whose APG is flat."""
        flags = zip(super().flags(recording, windows), windows, strict=True)
        return [flag if window.signals["apg"][: self.settings.samples].std() else "flat" for flag, window in flags]

    def screen(self, recording: Recording, windows: Sequence[Window]) -> list[str]:
        """Keep windows with motion, since the paper validates on them and the error is meant to find them."""
        return ["ok" if flag == "pulseless" else flag for flag in self.flags(recording, windows)]

    def examples(self, recording: Recording, most: int | None = None) -> Iterator[tuple[Window, Labels | str]]:
        """Add the label `clean`: the window passes every check, in a recording that is not known to move."""
        windows, labels = zip(*super().examples(recording, most), strict=True)
        for window, own, flag in zip(windows, labels, self.flags(recording, windows), strict=True):
            clean = flag == "ok" and not recording.labels.get("motion")
            yield window, own if isinstance(own, str) else own | {"clean": float(clean)}

    def label(self, recording: Recording, window: Window) -> Labels | str:
        """Read the recording's vascular type, A to F, or find it from the landmarks."""
        kind = _type_of(recording)
        return {"vascular_type": kind} if kind else "no ageing index"

    def prepare(self, windows: Sequence[Window]) -> dict[str, np.ndarray]:
        """Standardise input and output by the input's mean and deviation, so that it says nothing of the future."""
        apg, samples = np.array([window.signals["apg"] for window in windows]), self.settings.samples
        seen = apg[:, :samples]
        apg = ((apg - seen.mean(axis=1, keepdims=True)) / seen.std(axis=1, keepdims=True)).astype(np.float32)
        arrays = {"seen": apg[:, :samples], "apg": apg[:, -samples:]}
        return arrays | {"periodic": self._periodic(arrays).astype(np.float32)} if self._residual else arrays

    def _periodic(self, inputs: Arrays) -> np.ndarray:
        return np.array([periodic(x, float(self.settings.fs)) for x in inputs["seen"]])

    def encode(self, inputs: Mapping[str, Array], key: Array | None = None) -> Array:
        """Pass the input on. In training its output follows, for a loss at earlier steps; the LSTM never reads it."""
        ahead = [inputs["apg"]] if key is not None and self._lag else []
        guess = [inputs["periodic"]] if self._residual else []
        return jnp.concatenate([inputs["seen"], *guess, *ahead], axis=1)

    def targets(self, training: pd.DataFrame) -> list[Target]:
        """Estimate the APG, in standard deviations of the input, and the vascular type."""
        samples, fs = self.settings.samples, float(self.settings.fs)
        apg = Waveform("apg", "SD", samples, fs, self.config.train.loss, lag=self._lag / fs)
        # The paper validates on the waveform alone, and motion would swamp the loss of the type.
        return [apg, replace(Category.fit(training.vascular_type, TYPES), watched=False)]

    def network(self, targets: Sequence[Target], rngs: nnx.Rngs) -> Forecaster:
        return Forecaster(self.config.model, self.settings.samples, len(TYPES), self._residual, rngs=rngs)

    def baselines(self, inputs: Arrays) -> dict[str, dict[str, np.ndarray]]:
        return {"repeating_the_last_beat": {"apg": self._periodic(inputs)[:, self._lag :]}} if self._lag else {}

    def fit_thresholds(self, estimates: pd.DataFrame, validation: pd.DataFrame) -> dict[str, float]:
        """Find the error that `artefact.specificity` of the clean windows stay under, each person weighing the same."""
        if (artefact := self.config.artefact).mse_percent:
            return {}
        clean = validation.clean.to_numpy(bool)
        errors, people = estimates.mse_percent.to_numpy()[clean], validation.subject[clean]
        if len(errors) * (1 - artefact.specificity) < 1:
            log.warning(
                "too few clean validation windows to fit the artefact limit; it is %g%%", artefact.fallback_percent
            )
            return {}
        weights = 1 / people.map(people.value_counts()).to_numpy(float)
        limit = float(np.quantile(errors, artefact.specificity, weights=weights, method="inverted_cdf"))
        log.info(
            "A window is an artefact if its error is over %.0f%%; %.0f%% of clean validation windows are below that",
            limit,
            100 * artefact.specificity,
        )
        return {"mse_percent": limit}

    @property
    def limit(self) -> float:
        """The error, as `mse_percent`, above which a window is an artefact."""
        artefact = self.config.artefact
        return artefact.mse_percent or self.fitted.get("mse_percent", artefact.fallback_percent)

    def derive(self, estimates: pd.DataFrame, inputs: Arrays) -> dict[str, Any]:
        error = mse_percent(np.stack(estimates.apg.tolist()), inputs["apg"])
        return {"mse_percent": error, "artefact": error > self.limit}

    def describe(self, estimates: pd.DataFrame) -> list[str]:
        limit, rejected = self.limit, int(estimates.artefact.sum())
        return [
            f"median MSE {estimates.mse_percent.median():.1f}%",
            f"{rejected} rejected as artefacts (over {limit:.4g}%)",
        ]


def _check(config: ConfigDict) -> None:
    settings = config.task
    choose(AHEAD, settings.output, "task.output")
    if settings.smoothing_s * settings.fs < 0.5:
        raise InputError("task.smoothing_s must be half a sample or more")


def _cut(stretch: Window, settings: ConfigDict) -> list[Window]:
    apg = acceleration(stretch.signals["ppg"], stretch.fs, settings.smoothing_s)
    both = Window({**stretch.signals, "apg": apg}, stretch.fs, stretch.start)
    margin = int(np.isnan(apg).sum() + 1) // 2  # The smoothing leaves both ends without a value.
    length = (AHEAD[settings.output] + 1) * settings.samples
    return [
        both.part(start, start + length) for start in range(margin, len(apg) - margin - length + 1, settings.samples)
    ]


def mse_percent(predicted: Float[np.ndarray, "n samples"], expected: Float[np.ndarray, "n samples"]) -> np.ndarray:
    """The paper's equation 7: 100 times each row's mean squared error. Predicting the mean scores about 100."""
    return 100 * np.mean(np.square(predicted - expected, dtype=float), axis=1)


@functools.lru_cache(maxsize=1)  # It is asked once for each window.
def _type_of(recording: Recording) -> str | None:
    """The recording's own label, or else the type of its median ageing index."""
    given = recording.labels.get("vascular_type")
    if given is None:
        landmarks = find_landmarks(recording.stored.signals["ppg"], recording.fs)
        return vascular_type(landmarks.ageing_index.dropna().median())
    if given not in TYPES:
        raise InputError(f"{recording.name}: the label 'vascular_type' must be one of {', '.join(TYPES)}")
    return str(given)


METHOD = Method(
    ApgLstm, FIELDS, ignores=("data.ecg", *fields.OF_THE_ARTERIAL_LINE, *fields.OF_A_BACKBONE, *fields.OF_NUMBERS)
)
