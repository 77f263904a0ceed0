"""The control for VGTL-net: its windows, channels and labels, read as signals by a 1D ResNet."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from flax import nnx
from jaxtyping import Array
from ml_collections import ConfigDict

from ppgjax.data.sources.base import Source
from ppgjax.data.windows import Labels, Window
from ppgjax.io.recording import Recording
from ppgjax.models.heads import Ensemble
from ppgjax.tasks import encodings, labels, networks, screening
from ppgjax.tasks import windows as windowing
from ppgjax.tasks.base import Task
from ppgjax.tasks.targets import Target, fit_targets


class ResnetBp(Task):
    """Estimates labels from the waveforms of each window."""

    rules = screening.PAPER_RULES

    def __init__(self, config: ConfigDict) -> None:
        super().__init__(config)
        windowing.check(self.settings)
        labels.check(self.settings)
        networks.check_resnet(config)

    @staticmethod
    def resolve(config: ConfigDict, source: Source) -> dict[str, Any]:
        """Choose the channels that the data set can give."""
        return windowing.resolve_channels(config.task, source) | labels.resolve_names(config.task)

    @property
    def channels(self) -> tuple[str, ...]:
        """The PPG, and the ECG if `task.channels` has it."""
        return windowing.sensors(self.settings)

    def reference_channels(self, recording: Recording) -> tuple[str, ...]:
        """Use the arterial pressure if there is one and a target needs it."""
        return labels.channels_for(recording, self.settings.targets)

    def cut(self, stretch: Window) -> list[Window]:
        """Cut consecutive windows of `task.samples`."""
        return windowing.cut(stretch, self.settings)

    def flags(self, recording: Recording, windows: Sequence[Window]) -> list[str]:
        """Judge the input signals as `task.screen` says."""
        return screening.for_prediction(recording, windows, self.settings)

    def screen(self, recording: Recording, windows: Sequence[Window]) -> list[str]:
        """Judge the arterial pressure as well."""
        return screening.for_training(recording, windows, self.settings)

    def label(self, recording: Recording, window: Window) -> Labels | str:
        """Read the labels of `task.targets`."""
        return labels.read_targets(recording, window, self.settings)

    def prepare(self, windows: Sequence[Window]) -> dict[str, np.ndarray]:
        """Store the three signals."""
        return encodings.prepare_waveforms(windowing.signals(windows, self.settings))

    def targets(self, training: pd.DataFrame) -> list[Target]:
        """Estimate each of `task.targets`, as a number or a class."""
        return fit_targets(training, self.settings.targets, self.config.train.loss)

    def encode(self, inputs: Mapping[str, Array], key: Array | None = None) -> Array:
        """Scale and augment the signals, as (batch, samples, channels)."""
        return encodings.encode_waveforms(inputs, self.config, key)

    def network(self, targets: Sequence[Target], rngs: nnx.Rngs) -> Ensemble:
        """Build `model.members` ResNets, whose estimates are averaged."""
        return networks.resnet_ensemble(self, targets, rngs)
