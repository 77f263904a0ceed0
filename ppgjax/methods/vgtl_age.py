"""VGTL-net for vascular age: three visibility graphs of one pulse as the channels of an image."""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Array
from ml_collections import ConfigDict

from ppgjax import vg
from ppgjax.data.windows import Window
from ppgjax.registry import names_code
from ppgjax.runs.method import Method
from ppgjax.tasks import encodings, fields, networks, pulses
from ppgjax.tasks.explainers import ImageExplainer

FIELDS = (*fields.PULSES, fields.LOWPASS, fields.ENCODING, fields.PENETRABLE)


class VgtlAge(pulses.PulseTask):
    """Estimates age from an image of each pulse.

    The paper's image has the graph of the pulse, that of the inverted pulse, and the latter weighted by its slopes.
    Any other `task.encoding` is given the pulse, the inverted pulse and the pulse's slope.
    """

    def __init__(self, config: ConfigDict) -> None:
        super().__init__(config)
        networks.check_backbone(config.model.name)
        encoding, own_network = self.settings.encoding, names_code(config.model.name)
        self.shapes = {(encoding, own_network): encodings.image_shape(encoding, self.settings, own_network)}

    def cut(self, stretch: Window) -> list[Window]:
        return super().cut(stretch.smoothed(self.settings.lowpass_hz))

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


METHOD = Method(VgtlAge, FIELDS, ignores=("data.ecg", *fields.OF_THE_ARTERIAL_LINE), explainer=ImageExplainer())
