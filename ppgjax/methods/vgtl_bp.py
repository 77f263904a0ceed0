"""VGTL-net for blood pressure: the visibility graphs of three signals as the channels of one image."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Array
from ml_collections import ConfigDict

from ppgjax.data.sources.base import Source
from ppgjax.data.windows import Labels, Window
from ppgjax.io.recording import Recording
from ppgjax.registry import names_code
from ppgjax.tasks import encodings, labels, screening
from ppgjax.tasks import windows as windowing
from ppgjax.tasks.base import Task
from ppgjax.tasks.targets import Target, fit_targets


class VgtlBp(Task):
    """Estimates labels from an image of each window. `task.encoding` chooses the kind of image."""

    rules = screening.PAPER_RULES

    def __init__(self, config: ConfigDict) -> None:
        super().__init__(config)
        windowing.check(self.settings)
        labels.check(self.settings)
        encodings.image_shape(self.settings.encoding, self.settings, names_code(config.model.name))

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
        """Store the three signals in the form that the encoding needs."""
        return encodings.prepare_images(windowing.signals(windows, self.settings), self.settings.encoding)

    def targets(self, training: pd.DataFrame) -> list[Target]:
        """Estimate each of `task.targets`, as a number or a class."""
        return fit_targets(training, self.settings.targets, self.config.train.loss)

    def encode(self, inputs: Mapping[str, Array], key: Array | None = None) -> Array:
        """Draw the images, of shape (batch, height, width, channels)."""
        shift, own_network = self.config.augment.shift, names_code(self.config.model.name)
        return encodings.draw_images(inputs, self.settings.encoding, self.settings, key, shift, own_network)
