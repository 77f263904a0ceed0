"""VGTL-net's third model: new heads on the joined features of trained backbones."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from flax import nnx
from jaxtyping import Array
from ml_collections import ConfigDict

from ppgjax.config import frozen
from ppgjax.data.sources.base import Source
from ppgjax.data.windows import Labels, Window
from ppgjax.errors import InputError
from ppgjax.io.recording import Recording
from ppgjax.models.heads import Network, Stacked
from ppgjax.registry import names_code
from ppgjax.tasks import encodings, labels, networks, screening
from ppgjax.tasks import windows as windowing
from ppgjax.tasks.base import Task
from ppgjax.tasks.targets import Target, fit_targets


class Concatenated(Stacked):
    """Heads on the features of frozen networks."""

    def __init__(self, frozen: Sequence[Network], top: Network, boxes: Sequence[tuple[int, ...]]) -> None:
        super().__init__(frozen, top)
        self.boxes = tuple(boxes)

    def embed(self, x: Array) -> Array:
        """Join the networks' features of a batch of images, as (batch, features)."""
        images = [x[:, :height, :width, first : first + count] for height, width, first, count in self.boxes]
        return jnp.concatenate([part.embed(image) for part, image in zip(self.frozen, images, strict=True)], axis=1)

    def features(self, x: Array) -> Array:
        """Give the heads the joined features."""
        return self.embed(x)

    def hidden(self, x: Array) -> list[Array]:
        """Compute what each head's last layer reads."""
        return self.top.hidden(self.embed(x))


class VgtlBpConcat(Task):
    """Joins `vgtl_bp` runs. If their encodings differ, the input holds each kind of image, one behind the other."""

    rules = screening.PAPER_RULES

    def __init__(self, config: ConfigDict) -> None:
        super().__init__(config)
        windowing.check(self.settings)
        labels.check(self.settings)
        parts = config.model.parts
        if len(parts) < 2:
            raise InputError("concatenating needs two or more networks; give model.runs or model.parts as A,B")
        self.part_encodings = self.settings.part_encodings or (self.settings.encoding,) * len(parts)
        if len(self.part_encodings) != len(parts):
            raise InputError("task.part_encodings takes one encoding for each network of model.parts")
        # A kind of image is an encoding, and whether a user's own network reads it.
        self.kinds = list(zip(self.part_encodings, map(names_code, parts), strict=True))
        self.shapes = {kind: encodings.image_shape(kind[0], self.settings, kind[1]) for kind in self.kinds}
        if len(set(self.part_encodings)) == len(set(self.shapes.values())) == 1:
            self.kinds = [self.kinds[0]] * len(parts)
            self.shapes = {self.kinds[0]: self.shapes[self.kinds[0]]}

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
        """Store the three signals in the form that each encoding needs."""
        signals = windowing.signals(windows, self.settings)
        arrays: dict[str, np.ndarray] = {}
        for encoding in dict.fromkeys(self.part_encodings):
            arrays |= encodings.prepare_images(signals, encoding)
        return arrays

    def stages(self) -> dict[str, ConfigDict]:
        """Train each network alone first, unless `model.runs` names finished ones."""
        if self.config.model.runs:
            return {}
        each = enumerate(zip(self.config.model.parts, self.part_encodings, strict=True), 1)
        return {f"{number}-{name}": self._alone(name, encoding) for number, (name, encoding) in each}

    def _alone(self, network: str, encoding: str) -> ConfigDict:
        task = {name: value for name, value in self.settings.items() if name != "part_encodings"}
        changes = {"task.name": "vgtl_bp", "task.encoding": encoding, "model.name": network, "model.parts": ()}
        return frozen({**self.config, "name": f"{self.config.name} ({network} alone)", "task": task}, changes)

    def targets(self, training: pd.DataFrame) -> list[Target]:
        """Estimate each of `task.targets`, as a number or a class."""
        return fit_targets(training, self.settings.targets, self.config.train.loss)

    def encode(self, inputs: Mapping[str, Array], key: Array | None = None) -> Array:
        """Draw each kind of image once, pad it to the largest size, and join them along the channels."""
        height, width, _ = np.max(list(self.shapes.values()), axis=0)
        images = []
        for encoding, own_network in self.shapes:
            x = encodings.draw_images(inputs, encoding, self.settings, any_channels=own_network)
            images.append(jnp.pad(x, ((0, 0), (0, height - x.shape[1]), (0, width - x.shape[2]), (0, 0))))
        return jnp.concatenate(images, axis=3)

    def network(self, targets: Sequence[Target], rngs: nnx.Rngs) -> Concatenated:
        """Build the parts without heads, and new heads on all of their features."""
        boxes, first = {}, 0
        for kind, (height, width, channels) in self.shapes.items():
            boxes[kind] = (height, width, first, channels)
            first += channels
        each = zip(self.config.model.parts, self.kinds, strict=True)
        parts = [networks.with_heads(self, name, (), rngs, self.shapes[kind]) for name, kind in each]
        top = networks.with_heads(self, sum(part.features for part in parts), targets, rngs)
        return Concatenated(parts, top, [boxes[kind] for kind in self.kinds])
