"""The deeply supervised one-dimensional U-Net of PPG2ABP (Ibtehaz et al. 2020)."""

from collections.abc import Sequence
from itertools import pairwise

import jax
from flax import nnx
from jaxtyping import Array, Float

from ppgjax.models.layers import Key, List, randomise
from ppgjax.models.waveform.layers import BatchNorm, Conv, Signals, halve, join, padded


class Level(nnx.Module):
    """One level of the U-Net, from `inputs` to `width` channels."""

    def __init__(self, inputs: int, width: int) -> None:
        self.convs = List([Conv(inputs, width, 3), Conv(width, width, 3)])
        self.norms = List([BatchNorm(width), BatchNorm(width)])

    def __call__(self, x: Signals, training: bool) -> Signals:
        for conv, norm in zip(self.convs, self.norms, strict=True):
            x = norm(jax.nn.relu(conv(x)), training)
        return x


class UNet(nnx.Module):
    """A U-Net that translates one signal into another. Before training it gives zeros."""

    def __init__(self, widths: Sequence[int], *, rngs: nnx.Rngs) -> None:
        self.down = List([Level(inputs, width) for inputs, width in pairwise([1, *widths])])
        self.up = List([Level(deep + width, width) for deep, width in pairwise(widths[::-1])])
        self.heads = List([Conv(width, 1, 1, std=0.0) for width in widths])
        randomise(self, rngs.params())

    def descend(self, signal: Float[Array, "batch n"], training: bool) -> list[Array]:
        """Run the contracting half. Gives each level's (batch, length, width), from the finest to the coarsest."""
        skips = [self.down[0](padded(signal, len(self.down)), training)]
        for level in self.down[1:]:
            skips.append(level(halve(skips[-1]), training))
        return skips

    def __call__(self, signal: Float[Array, "batch n"], key: Key = None) -> list[Array]:
        """Estimate the output in n, n // 2, n // 4 ... samples. The first is the result, and each has a loss."""
        training, n = key is not None, signal.shape[1]
        skips = self.descend(signal, training)
        scales = [skips.pop()]
        for level in self.up:
            scales.insert(0, level(join(scales[0], skips.pop()), training))
        return [head(x)[:, : n // 2**depth, 0] for depth, (head, x) in enumerate(zip(self.heads, scales, strict=True))]
