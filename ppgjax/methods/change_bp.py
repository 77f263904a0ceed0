"""A network trained for calibration: it sees two windows of one recording, and estimates how the pressure moved."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from flax import nnx
from jaxtyping import Array
from ml_collections import ConfigDict

from ppgjax.data.batches import Fetch
from ppgjax.data.windows import Window
from ppgjax.errors import InputError
from ppgjax.io.recording import Recording
from ppgjax.models.heads import Siamese
from ppgjax.runs.method import Method
from ppgjax.tasks import encodings, fields, labels, networks, pairs
from ppgjax.tasks.targets import Target, fit_targets
from ppgjax.tasks.windows import WindowTask

FIELDS = (*fields.WINDOWS, *fields.RESNET, fields.MEMBERS)


class ChangeBp(WindowTask):
    """Estimates the change of pressure, in mmHg, between two windows of one recording."""

    demographics = ()
    needs_profile = True

    def __init__(self, config: ConfigDict) -> None:
        super().__init__(config)
        networks.check_own_network(config)
        if self.settings.classes or not {name.lower() for name in self.settings.targets} <= set(labels.FROM_ABP):
            raise InputError("change_bp learns from arterial pressure, so task.targets takes only sbp and dbp")

    def reference_channels(self, recording: Recording) -> tuple[str, ...]:
        """Require the arterial pressure, since a cuff reading shows no change."""
        return ("abp",)

    def examples(self, recording: Recording, most: int | None = None) -> Iterator[pairs.Example]:
        """Pair each window with another at random. Both are labelled from the arterial line, whatever else is given."""
        single = super().examples(replace(recording, pressures_given=False), most and max(most, 2))
        return pairs.pair_at_random(single, recording, self.settings.targets)

    def prepare(self, windows: Sequence[Window]) -> dict[str, np.ndarray]:
        return encodings.prepare_waveforms(self.signals(windows)) | pairs.prepare_partners(windows)

    def read_batch(self, fetch: Fetch, rows: np.ndarray) -> dict[str, np.ndarray]:
        return pairs.read_pairs(fetch, rows)

    def targets(self, training: pd.DataFrame) -> list[Target]:
        return fit_targets(training, [name + labels.CHANGE for name in self.settings.targets], self.config.train.loss)

    def encode(self, inputs: Mapping[str, Array], key: Array | None = None) -> Array:
        return encodings.encode_waveforms(inputs, self.config, key)

    def network(self, targets: Sequence[Target], rngs: nnx.Rngs) -> Siamese:
        return Siamese(networks.resnet_ensemble(self, targets, rngs))


METHOD = Method(ChangeBp, FIELDS)
