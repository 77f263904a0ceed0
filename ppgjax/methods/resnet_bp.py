"""The control for VGTL-net: its windows, channels and labels, read as signals by a 1D ResNet."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array
from ml_collections import ConfigDict

from ppgjax.config.fields import Field
from ppgjax.config.ranges import whole
from ppgjax.data.windows import Window
from ppgjax.errors import InputError
from ppgjax.models.heads import Ensemble, Network
from ppgjax.models.waveform.resnet import SignalResNet
from ppgjax.runs.method import Method
from ppgjax.tasks import augmentation, fields, networks
from ppgjax.tasks.explainers import Explainer
from ppgjax.tasks.targets import Category, Target
from ppgjax.tasks.windows import WindowTask

FIELDS = (*fields.WINDOWS, *fields.RESNET, Field("model.members", "How many networks are averaged", whole(1, 1000)))


class ResnetBp(WindowTask):
    """Estimates labels from the waveforms of each window. `change_bp` and `pretrain` build on it."""

    def __init__(self, config: ConfigDict) -> None:
        super().__init__(config)
        networks.check_own_network(config)

    def prepare(self, windows: Sequence[Window]) -> dict[str, np.ndarray]:
        """Store the `waves` and their mean `level` apart, since a large offset would use up float32's digits."""
        signals = self.signals(windows)
        level = signals.mean(axis=2, keepdims=True)
        return {"waves": (signals - level).astype(np.float32), "level": level.astype(np.float32)}

    def encode(self, inputs: Mapping[str, Array], key: Array | None = None) -> Array:
        """Scale and augment the signals, as (batch, samples, channels)."""
        waves, augment = inputs["waves"], self.config.augment
        if self.config.model.standardise:
            deviation = waves.std(axis=2, keepdims=True)
            waves = waves / jnp.where(deviation > 0, deviation, 1)
        else:
            waves = waves + inputs["level"]
        if key is not None:
            warp_key, noise_key = jax.random.split(key)
            if augment.shift or augment.stretch:
                waves = augmentation.warp(waves, warp_key, augment.shift, augment.stretch)
            if augment.noise:
                waves = augmentation.add_noise(waves, noise_key, augment.noise)
        return waves.swapaxes(1, 2)

    def network(self, targets: Sequence[Target], rngs: nnx.Rngs) -> Any:
        """Build `model.members` ResNets, whose estimates are averaged."""
        members = self.config.model.members
        if members > 1 and any(isinstance(target, Category) for target in targets):
            raise InputError("model.members above 1 works only for targets that are numbers; set it to 1 for classes")
        return Ensemble([self.resnet(targets, rngs) for _ in range(members)])

    def resnet(self, targets: Sequence[Target], rngs: nnx.Rngs) -> Network:
        """Build one ResNet of `model.widths`, or the user's own network of `model.name`."""
        model = self.config.model
        body = model.name or SignalResNet(len(self.settings.channels), model.widths, rngs=rngs)
        return networks.with_heads(self, body, targets, rngs)


METHOD = Method(ResnetBp, FIELDS, explainer=Explainer())
