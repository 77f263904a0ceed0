"""MultiResUNet (Ibtehaz and Rahman 2020) in one dimension, as PPG2ABP refines a waveform with it."""

from collections.abc import Sequence
from itertools import pairwise

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from ppgjax.models.layers import Key, List, randomise
from ppgjax.models.waveform.layers import BatchNorm, Conv, Signals, halve, join, padded

ALPHA = 2.5  # A block has this many times the channels of a U-Net's level.
SHARES = (0.167, 0.333, 0.5)  # How its three convolutions divide those channels.


def branches(width: int) -> list[int]:
    """Divide a block's channels between its three convolutions.

    >>> branches(32)
    [13, 26, 40]
    """
    return [max(1, int(ALPHA * width * share)) for share in SHARES]


class ConvNorm(nnx.Module):
    """A 1D convolution of `size` samples without bias, then batch normalisation."""

    def __init__(self, inputs: int, outputs: int, size: int) -> None:
        self.conv = Conv(inputs, outputs, size, bias=False)
        self.norm = BatchNorm(outputs)

    def __call__(self, x: Signals, training: bool) -> Signals:
        return self.norm(self.conv(x), training)


class Block(nnx.Module):
    """Three convolutions in a chain, which see 3, 5 and 7 samples, in place of a U-Net's level of `width`."""

    def __init__(self, inputs: int, width: int) -> None:
        channels = branches(width)
        self.chain = List([ConvNorm(before, after, 3) for before, after in pairwise([inputs, *channels])])
        self.shortcut = ConvNorm(inputs, sum(channels), 1)
        self.chain_norm, self.norm = BatchNorm(sum(channels)), BatchNorm(sum(channels))

    def __call__(self, x: Signals, training: bool) -> Signals:
        links = [x]
        for link in self.chain:
            links.append(jax.nn.relu(link(links[-1], training)))
        chained = self.chain_norm(jnp.concatenate(links[1:], axis=2), training)
        return self.norm(jax.nn.relu(chained + self.shortcut(x, training)), training)


class PathStep(nnx.Module):
    """One step of a `ResPath`, from `inputs` to `width` channels."""

    def __init__(self, inputs: int, width: int) -> None:
        self.conv = ConvNorm(inputs, width, 3)
        self.shortcut = ConvNorm(inputs, width, 1)
        self.norm = BatchNorm(width)

    def __call__(self, x: Signals, training: bool) -> Signals:
        total = jax.nn.relu(self.conv(x, training)) + self.shortcut(x, training)
        return self.norm(jax.nn.relu(total), training)


class ResPath(nnx.Module):
    """A skip connection made of residual steps."""

    def __init__(self, width: int, length: int) -> None:
        self.steps = List([PathStep(width if step else sum(branches(width)), width) for step in range(length)])

    def __call__(self, x: Signals, training: bool) -> Signals:
        for step in self.steps:
            x = step(x, training)
        return x


class MultiResUNet(nnx.Module):
    """A U-Net that refines a signal by adding a correction. Before training the correction is zero."""

    def __init__(self, widths: Sequence[int], *, rngs: nnx.Rngs) -> None:
        outputs = [sum(branches(width)) for width in widths]
        self.down = List([Block(inputs, width) for inputs, width in zip([1, *outputs[:-1]], widths, strict=True)])
        self.paths = List([ResPath(width, len(widths) - depth) for depth, width in enumerate(widths[:-1], 1)])
        self.up = List([Block(deep + width, width) for deep, width in zip(outputs[1:], widths[:-1], strict=True)])
        self.head = Conv(outputs[0], 1, 1, std=0.0)
        randomise(self, rngs.params())

    def __call__(self, signal: Float[Array, "batch n"], key: Key = None) -> Float[Array, "batch n"]:
        """Return the corrected signal, which may have any length. A key means training."""
        training, skips = key is not None, []
        x = self.down[0](padded(signal, len(self.down)), training)
        for path, block in zip(self.paths, self.down[1:], strict=True):
            skips.append(path(x, training))
            x = block(halve(x), training)
        for block in self.up[::-1]:
            x = block(join(x, skips.pop()), training)
        return signal + self.head(x)[:, : signal.shape[1], 0]
