"""A ResNet (He et al. 2016) along a window of signals, or along one beat."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import jax.numpy as jnp
from flax import nnx
from jax import lax
from jax.nn import relu
from jaxtyping import Array, Float

from ppgjax.models.heads import HIDDEN_LAYER, Mlp
from ppgjax.models.layers import Key, Linear, List, randomise
from ppgjax.models.waveform.layers import BatchNorm, Signals

STEM_TAPS, STEM_STRIDE, TAPS = 8, 4, 3


class Layer(nnx.Module):
    """A 1D convolution of `taps` samples, then batch normalisation."""

    def __init__(self, inputs: int, outputs: int, taps: int, stride: int) -> None:
        self.taps, self.stride = taps, stride
        self.linear, self.bn = Linear(taps * inputs, outputs, bias=False), BatchNorm(outputs)

    def __call__(self, x: Signals, training: bool) -> Signals:
        one_row_images = x[:, None]
        convolved = self.linear.slide(one_row_images, (1, self.taps), self.stride)
        return self.bn(convolved[:, 0], training)


class Block(nnx.Module):
    """A residual block that halves the length."""

    first: Any
    second: Any
    shortcut: Any

    def __init__(self, inputs: int, width: int, rngs: nnx.Rngs | None = None) -> None:
        if rngs is None:
            self.first, self.second = Layer(inputs, width, TAPS, 2), Layer(width, width, TAPS, 1)
            self.shortcut = Linear(inputs, width, bias=False, std=inputs**-0.5)
        else:
            self.first = nnx.Conv(inputs, width, TAPS, strides=2, kernel_init=HIDDEN_LAYER, rngs=rngs)
            self.second = nnx.Conv(width, width, TAPS, kernel_init=nnx.initializers.zeros, rngs=rngs)
            self.shortcut = nnx.Linear(inputs, width, kernel_init=HIDDEN_LAYER, rngs=rngs)

    def __call__(self, x: Signals, *training: bool) -> Signals:
        """Add two convolutions' output to the shortcut. Pass `training` only if the block has batch normalisation."""
        hidden = relu(self.first(x, *training))
        return relu(self.second(hidden, *training) + self.shortcut(_every_other_sample(x)))


def _every_other_sample(x: Signals) -> Signals:
    # The barrier keeps this slice out of the matrix product that follows. XLA for GPUs aborts if it tries to fuse them.
    return lax.platform_dependent(x[:, ::2], cpu=lambda x: x, default=lax.optimization_barrier)


class SignalResNet(nnx.Module):
    """A ResNet that turns a window of signals into a vector of features."""

    def __init__(self, channels: int, widths: Sequence[int], *, rngs: nnx.Rngs) -> None:
        self.features = widths[-1]
        self.scaling, self.stem = BatchNorm(channels), Layer(channels, widths[0], STEM_TAPS, STEM_STRIDE)
        self.blocks = List(Block(*pair) for pair in pairwise(widths))
        randomise(self, rngs.params())

    def __call__(self, x: Signals, key: Key = None) -> Float[Array, "batch features"]:
        training = key is not None
        x = relu(self.stem(self.scaling(x, training), training))
        for block in self.blocks:
            x = block(x, training)
        return x.mean(axis=1)


class BeatResNet(nnx.Module):
    """A small ResNet that estimates targets from one beat of `points` samples and a row of other features."""

    def __init__(self, widths: Sequence[int], points: int, features: int, outputs: int, *, rngs: nnx.Rngs) -> None:
        self.blocks = List(Block(*pair, rngs) for pair in pairwise(widths))
        last_length = math.ceil(points / 2 ** len(self.blocks))
        self.head = Mlp([widths[-1] * last_length + features, outputs], rngs=rngs)

    def __call__(self, beat: Signals, features: Float[Array, "batch features"]) -> Float[Array, "batch outputs"]:
        """Return the estimates. The last maps are flattened, not averaged, since a wave's place in the beat matters."""
        for block in self.blocks:
            beat = block(beat)
        return self.head(jnp.concatenate([beat.reshape(len(beat), -1), features], axis=1))
