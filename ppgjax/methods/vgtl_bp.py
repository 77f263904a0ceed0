"""VGTL-net for blood pressure: the visibility graphs of three signals as the channels of one image."""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Array
from ml_collections import ConfigDict

from ppgjax.data.windows import Window
from ppgjax.registry import names_code
from ppgjax.runs.method import Method
from ppgjax.tasks import encodings, fields, networks
from ppgjax.tasks.explainers import ImageExplainer
from ppgjax.tasks.windows import WindowTask

FIELDS = (*fields.WINDOWS, fields.ENCODING, fields.PENETRABLE, fields.SHIFT)


class VgtlBp(WindowTask):
    """Estimates labels from an image of each window. `task.encoding` chooses the kind of image."""

    def __init__(self, config: ConfigDict) -> None:
        super().__init__(config)
        networks.check_backbone(config.model.name)
        encoding, own_network = self.settings.encoding, names_code(config.model.name)
        self.shapes = {(encoding, own_network): encodings.image_shape(encoding, self.settings, own_network)}

    def prepare(self, windows: Sequence[Window]) -> dict[str, np.ndarray]:
        return encodings.prepare_images(self.signals(windows), self.settings.encoding)

    def encode(self, inputs: Mapping[str, Array], key: Array | None = None) -> Array:
        """Draw the images, of shape (batch, height, width, channels)."""
        shift, own_network = self.config.augment.shift, names_code(self.config.model.name)
        return encodings.draw_images(inputs, self.settings.encoding, self.settings, key, shift, own_network)


METHOD = Method(VgtlBp, FIELDS, explainer=ImageExplainer())
