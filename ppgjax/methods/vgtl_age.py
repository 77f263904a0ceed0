"""VGTL-net for vascular age: three visibility graphs of one pulse as the channels of an image."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Array
from ml_collections import ConfigDict

from ppgjax import vg
from ppgjax.data.sources.base import Source
from ppgjax.data.windows import Labels, Window
from ppgjax.io.recording import Recording
from ppgjax.registry import names_code
from ppgjax.tasks import encodings, pulses
from ppgjax.tasks.base import Task
from ppgjax.tasks.targets import Target


class VgtlAge(Task):
    """Estimates age from an image of each pulse.

    The paper's image has the graph of the pulse, that of the inverted pulse, and the latter weighted by its slopes.
    Any other `task.encoding` is given the pulse, the inverted pulse and the pulse's slope.
    """

    demographics = pulses.DEMOGRAPHICS
    no_windows = pulses.NO_PULSE

    def __init__(self, config: ConfigDict) -> None:
        super().__init__(config)
        self.borders = pulses.borders(config)
        encodings.image_shape(self.settings.encoding, self.settings, names_code(config.model.name))

    @staticmethod
    def resolve(config: ConfigDict, source: Source) -> dict[str, Any]:
        """Store the borders as numbers."""
        return {"age.borders": pulses.borders(config)}

    def cut(self, stretch: Window) -> list[Window]:
        """Low-pass the stretch at `task.lowpass_hz`, and cut it into pulses."""
        return pulses.cut(stretch.smoothed(self.settings.lowpass_hz))

    def label(self, recording: Recording, window: Window) -> Labels | str:
        """Read the person's age in years."""
        return pulses.read_age(recording, window)

    def select(self, table: pd.DataFrame) -> pd.DataFrame:
        """Put the examples into age groups."""
        return pulses.with_groups(table, self.borders)

    def targets(self, training: pd.DataFrame) -> list[Target]:
        """Estimate the age group, or the age if `age.borders` is empty."""
        return pulses.age_targets(training, self.borders, self.config.train.loss)

    def prepare(self, windows: Sequence[Window]) -> dict[str, np.ndarray]:
        """Bring each pulse to `task.samples`, and store it in the form that the encoding needs."""
        cut = (window.smooth[: self.settings.samples] for window in windows)
        # The padding lies level with the pulse's lowest sample. At the sensor's own zero it would show the offset.
        x = np.array([pulses.to_length(pulse - pulse.min(), self.settings.samples) for pulse in cut])
        if self.settings.encoding != "graph":
            return encodings.prepare_images(np.stack([x, -x, np.gradient(x, axis=1)], axis=1), self.settings.encoding)
        heights = x.max(axis=1, keepdims=True)
        return {"counts": vg.quantise(x), "pulse": (x / np.where(heights, heights, 1)).astype(np.float32)}

    def encode(self, inputs: Mapping[str, Array], key: Array | None = None) -> Array:
        """Draw the images, of shape (batch, height, width, channels)."""
        if self.settings.encoding != "graph":
            own_network = names_code(self.config.model.name)
            return encodings.draw_images(inputs, self.settings.encoding, self.settings, any_channels=own_network)
        upright, inverted = vg.adjacency(inputs["counts"]), vg.adjacency(-inputs["counts"])
        return vg.rgb(upright, inverted, vg.weighted(-inputs["pulse"], "slope", graph=inverted))
