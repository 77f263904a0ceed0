"""Learning without labels: two windows of one recording should be embedded alike (SimCLR, Chen et al. 2020).

The run's backbone is one that `resnet_bp` can start from.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import nnx
from jaxtyping import Array, Float
from ml_collections import ConfigDict

from ppgjax.config.common import COMMON
from ppgjax.config.fields import Field, when_set
from ppgjax.config.ranges import (
    COUNT,
    POSITIVE,
    WIDTH,
    list_of,
)
from ppgjax.data.batches import Fetch
from ppgjax.data.windows import Labels, Window
from ppgjax.errors import InputError
from ppgjax.io.recording import Recording
from ppgjax.models.heads import Mlp, Network
from ppgjax.models.layers import List
from ppgjax.runs.method import Method
from ppgjax.signal.beats.detector import find_beats
from ppgjax.tasks import encodings, fields, networks, pairs
from ppgjax.tasks.targets import Target
from ppgjax.tasks.windows import WindowTask

PROBES = ("pulse_rate",)

FIELDS = (
    *fields.WINDOWS,
    *fields.RESNET,
    *(COMMON[name].only(when_set("task.targets")) for name in ("model.head", "train.loss", *fields.OF_NUMBERS)),
    Field("augment.crop", "The samples that the network sees, from a random start", COUNT),
    Field(
        "model.projection",
        "The widths of the layers between the features and the contrastive loss",
        list_of(WIDTH),
        if_missing=(64, 32),
    ),
    Field("model.temperature", "What that loss divides the cosine similarities by", POSITIVE, if_missing=0.15),
    fields.TARGETS.meant_as("Empty, or `pulse_rate` to score a head that reads the features without shaping them"),
)


class Contrast(nnx.Module):
    """A backbone, and the small network that projects its features for the contrastive loss.

    Any heads read the features, but do not shape them.
    """

    def __init__(self, network: Network, widths: Sequence[int], *, rngs: nnx.Rngs) -> None:
        self.members = List([network])  # Under this name, its weights are named as those of `resnet_bp` are.
        self.projection = Mlp([network.features, *widths], rngs=rngs)

    def __call__(self, x: Array, key: Array | None = None) -> list[Array]:
        """Give each head's output, and then the projections of the windows and of their partners."""
        network = self.members[0]
        features = network.embed(jnp.concatenate(jnp.split(x, 2, axis=2)), key)
        probed = jax.lax.stop_gradient(features[: len(x)])
        return [*(head(probed) for head in network.heads), *jnp.split(self.projection(features), 2)]

    def embed(self, x: Array) -> Array:
        """Compute the first window's features, as (batch, features)."""
        return self.members[0].embed(jnp.split(x, 2, axis=2)[0])


class Pretrain(WindowTask):
    """Learns to pick each window's partner out of a batch. `task.targets=pulse_rate` adds a probe of the features."""

    demographics = ()

    def __init__(self, config: ConfigDict) -> None:
        super().__init__(config)
        networks.check_own_network(config)
        if config.augment.crop > self.settings.samples:
            raise InputError("augment.crop must be from 1 to task.samples, as it is cut from each window")

    def check_targets(self) -> None:
        if not set(self.settings.targets) <= set(PROBES):
            raise InputError("pretrain uses no labels; leave task.targets empty, or give pulse_rate for a probe")

    def label(self, recording: Recording, window: Window) -> Labels | str:
        """Give no label, or for the probe the pulse rate in beats a minute."""
        if not self.settings.targets:
            return {}
        beats = find_beats(window.smooth, window.fs)
        return {"pulse_rate": 60 * window.fs / np.mean(beats[:, 2] - beats[:, 0])} if len(beats) else "no whole beat"

    def examples(self, recording: Recording, most: int | None = None) -> Iterator[pairs.Example]:
        single = super().examples(recording, most and max(most, 2))
        return pairs.pair_at_random(single, recording)

    def prepare(self, windows: Sequence[Window]) -> dict[str, np.ndarray]:
        return encodings.prepare_waveforms(self.signals(windows)) | pairs.prepare_partners(windows)

    def read_batch(self, fetch: Fetch, rows: np.ndarray) -> dict[str, np.ndarray]:
        return pairs.read_pairs(fetch, rows)

    def encode(self, inputs: Mapping[str, Array], key: Array | None = None) -> Array:
        """Crop both windows to `augment.crop` samples, each from a random start in training, and scale them."""
        waves, size = inputs["waves"], self.config.augment.crop
        if key is None:
            return encodings.encode_waveforms({**inputs, "waves": waves[:, :, :size]}, self.config)
        starts = jax.random.randint(key, (len(waves), 2, 1), 0, waves.shape[2] - size + 1)
        places = starts.repeat(waves.shape[1] // 2, axis=1) + jnp.arange(size)[None, None]
        cropped = {**inputs, "waves": jnp.take_along_axis(waves, places, axis=2)}
        return encodings.encode_waveforms(cropped, self.config, jax.random.fold_in(key, 1))

    def network(self, targets: Sequence[Target], rngs: nnx.Rngs) -> Contrast:
        return Contrast(networks.resnet(self, targets, rngs), self.config.model.projection, rngs=rngs)

    def losses(
        self, targets: Sequence[Target], outputs: Sequence[Any], labels: Sequence[Any], validating: bool
    ) -> Float[Array, " batch"]:
        """Compute the cross-entropy of picking the right partner. A probe learns too, but is not validated on."""
        own, partners = (x * jax.lax.rsqrt((x**2).sum(axis=1, keepdims=True) + 1e-12) for x in outputs[-2:])
        likeness = own @ partners.T / self.config.model.temperature
        contrast = optax.softmax_cross_entropy_with_integer_labels(likeness, jnp.arange(len(own)))
        if validating or not targets:
            return contrast
        return contrast + super().losses(targets, outputs[:-2], labels, validating)


METHOD = Method(Pretrain, FIELDS, ignores=fields.OF_THE_ARTERIAL_LINE)
