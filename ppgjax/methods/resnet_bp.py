"""The control for VGTL-net: its windows, channels and labels, read as signals by a 1D ResNet."""

from collections.abc import Mapping, Sequence

import numpy as np
from flax import nnx
from jaxtyping import Array
from ml_collections import ConfigDict

from ppgjax.data.windows import Window
from ppgjax.models.heads import Ensemble
from ppgjax.runs.method import Method
from ppgjax.tasks import encodings, fields, networks
from ppgjax.tasks.explainers import Explainer
from ppgjax.tasks.targets import Target
from ppgjax.tasks.windows import WindowTask

FIELDS = (*fields.WINDOWS, *fields.RESNET, fields.MEMBERS)


class ResnetBp(WindowTask):
    """Estimates labels from the waveforms of each window."""

    def __init__(self, config: ConfigDict) -> None:
        super().__init__(config)
        networks.check_own_network(config)

    def prepare(self, windows: Sequence[Window]) -> dict[str, np.ndarray]:
        return encodings.prepare_waveforms(self.signals(windows))

    def encode(self, inputs: Mapping[str, Array], key: Array | None = None) -> Array:
        return encodings.encode_waveforms(inputs, self.config, key)

    def network(self, targets: Sequence[Target], rngs: nnx.Rngs) -> Ensemble:
        return networks.resnet_ensemble(self, targets, rngs)


METHOD = Method(ResnetBp, FIELDS, explainer=Explainer())
