"""Learning without labels: two windows of one recording should be embedded alike (SimCLR, Chen et al. 2020).

The run's backbone is one that `resnet_bp` can start from.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
from flax import nnx
from jaxtyping import Array, Float
from ml_collections import ConfigDict

from ppgjax.data.batches import Fetch
from ppgjax.data.sources.base import Source
from ppgjax.data.windows import Labels, Window
from ppgjax.errors import InputError
from ppgjax.io.recording import Recording
from ppgjax.models.containers import List
from ppgjax.models.heads import Mlp, Network
from ppgjax.signal.beats.detector import find_beats
from ppgjax.tasks import encodings, networks, pairs, screening
from ppgjax.tasks import windows as windowing
from ppgjax.tasks.base import Task
from ppgjax.tasks.targets import Target, fit_targets

PROBES = ("pulse_rate",)


class Contrast(nnx.Module):
    """A backbone, and the small network that projects its features for the contrastive loss.

    `network` is the backbone with any heads. They read the features but do not shape them.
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


class Pretrain(Task):
    """Learns to pick each window's partner out of a batch. `task.targets=pulse_rate` adds a probe of the features."""

    rules = screening.PAPER_RULES
    demographics = ()

    def __init__(self, config: ConfigDict) -> None:
        super().__init__(config)
        windowing.check(self.settings)
        networks.check_resnet(config)
        if not set(self.settings.targets) <= set(PROBES):
            raise InputError("pretrain uses no labels; leave task.targets empty, or give pulse_rate for a probe")
        if not 0 < config.augment.crop <= self.settings.samples:
            raise InputError("augment.crop is the samples that the network sees, from 1 to task.samples")
        if config.model.temperature <= 0 or min(config.model.projection, default=0) < 1:
            raise InputError("model.temperature must be above 0, and model.projection takes one or more widths")

    @staticmethod
    def resolve(config: ConfigDict, source: Source) -> dict[str, Any]:
        """Choose the channels that the data set can give."""
        return windowing.resolve_channels(config.task, source)

    @property
    def channels(self) -> tuple[str, ...]:
        """The PPG, and the ECG if `task.channels` has it."""
        return windowing.sensors(self.settings)

    def cut(self, stretch: Window) -> list[Window]:
        """Cut consecutive windows of `task.samples`."""
        return windowing.cut(stretch, self.settings)

    def flags(self, recording: Recording, windows: Sequence[Window]) -> list[str]:
        """Judge the input signals as `task.screen` says."""
        return screening.for_prediction(recording, windows, self.settings)

    def screen(self, recording: Recording, windows: Sequence[Window]) -> list[str]:
        """Judge the windows to train on. No arterial pressure is read."""
        return screening.for_training(recording, windows, self.settings)

    def label(self, recording: Recording, window: Window) -> Labels | str:
        """Give no label, or for the probe the pulse rate in beats a minute."""
        if not self.settings.targets:
            return {}
        beats = find_beats(window.smooth, window.fs)
        return {"pulse_rate": 60 * window.fs / np.mean(beats[:, 2] - beats[:, 0])} if len(beats) else "no whole beat"

    def examples(self, recording: Recording, most: int | None = None) -> Iterator[pairs.Example]:
        """Pair each window with another of its recording at random."""
        single = super().examples(recording, most and max(most, 2))
        return pairs.pair_at_random(single, recording, lambda own, partner: own)

    def prepare(self, windows: Sequence[Window]) -> dict[str, np.ndarray]:
        """Store each window's three signals, and where its partner lies."""
        return encodings.prepare_waveforms(windowing.signals(windows, self.settings)) | pairs.prepare_partners(windows)

    def read_batch(self, fetch: Fetch, rows: np.ndarray) -> dict[str, np.ndarray]:
        """Read each window's channels, followed by its partner's."""
        return pairs.read_pairs(fetch, rows)

    def targets(self, training: pd.DataFrame) -> list[Target]:
        """Estimate nothing, unless there is a probe."""
        return fit_targets(training, self.settings.targets, self.config.train.loss)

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
        """Build the ResNet of `resnet_bp`, with a projection."""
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
