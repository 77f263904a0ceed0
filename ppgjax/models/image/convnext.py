"""ConvNeXt V2 (Woo et al. 2023)."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import ClassVar

import jax.numpy as jnp
from flax import nnx
from jax import lax
from jaxtyping import Array, Float

from ppgjax.models.base import Backbone
from ppgjax.models.image.depthwise import Depthwise
from ppgjax.models.layers import (
    BatchNorm,
    Key,
    LayerNorm,
    Linear,
    List,
    Maps,
    Patches,
    Weighted,
    fence,
    gelu,
    per_channel,
    widen,
)

INIT_STD = 0.02


class GlobalResponseNorm(nnx.Module):
    """Scales each channel by its norm over the image, relative to the other channels. Starts as the identity."""

    def __init__(self, channels: int) -> None:
        self.scale = nnx.Param(jnp.zeros(channels))
        self.bias = nnx.Param(jnp.zeros(channels))

    def __call__(self, x: Maps) -> Maps:
        dtype, x = x.dtype, fence(widen(x))
        return fence(x * self._gains(x)[:, None, None] + per_channel(self.bias, x)).astype(dtype)

    def then(self, linear: Linear, x: Maps) -> Maps:
        """Compute `linear(self(x))`, faster on a CPU.

        Where an image has many more values than the kernel, it is cheaper to multiply the kernel by the gains.
        """
        kernel, (batch, height, width, channels) = linear.kernel[...], x.shape
        if height * width < 2 * kernel.shape[1]:
            return linear(self(x))

        def folded(x: Array) -> Array:
            x = fence(x)
            kernels = fence(self._gains(widen(x))[:, :, None] * kernel[None]).astype(x.dtype)
            rows = x.reshape(batch, -1, channels) @ kernels + (self.bias[...] @ kernel)[None, None]
            return linear.add_bias(rows).reshape(batch, height, width, -1)

        return lax.platform_dependent(x, cpu=folded, default=lambda x: linear(self(x)))

    def _gains(self, x: Maps) -> Float[Array, "batch channels"]:
        # The floor keeps the gradient finite for a channel that is zero everywhere, as on a blank image.
        norm = jnp.sqrt(jnp.maximum((x * x).sum((1, 2)), 1e-24))
        return 1 + per_channel(self.scale, norm) * norm / (norm.mean(-1, keepdims=True) + 1e-6)


class Block(nnx.Module):
    """A residual block of `width` channels: a 7×7 depthwise convolution, then two dense layers on each pixel."""

    def __init__(self, width: int) -> None:
        self.conv_dw = Depthwise(width, 7, std=INIT_STD)
        self.norm = LayerNorm(width)
        self.fc1 = Linear(width, 4 * width, std=INIT_STD)
        self.grn = GlobalResponseNorm(4 * width)
        self.fc2 = Linear(4 * width, width, std=INIT_STD)

    def __call__(self, x: Maps) -> Maps:
        return x + self.grn.then(self.fc2, gelu(self.fc1(self.norm(self.conv_dw(x)))))


class Stage(nnx.Module):
    """The blocks that work at one resolution."""

    def __init__(self, entry: Sequence[nnx.Module], width: int, depth: int) -> None:
        self.downsample = List(entry)
        self.blocks = List(Block(width) for _ in range(depth))

    def __call__(self, x: Maps) -> Maps:
        for layer in (*self.downsample, *self.blocks):
            x = layer(x)
        return x


class ConvNeXtV2(Backbone):
    """A stem that embeds patches, then stages of blocks. Each stage after the first halves the height and width.

    Args:
        patch: The side of the stem's patches, in pixels.
        from_scratch: Whether to adapt the network to graph images without pretrained weights. The stem then ends in
            batch normalisation, which removes the background that the images share, and a GELU. Kernels start with a
            standard deviation of 1 / √(their inputs), instead of 0.02.
    """

    renames: ClassVar = {r"^stem\.": "stages.0.downsample.", r"\.mlp\.": ".", r"^head\.": ""}

    def __init__(
        self,
        depths: Sequence[int],
        widths: Sequence[int],
        patch: int = 4,
        *,
        from_scratch: bool = False,
        classifier: bool,
    ) -> None:
        super().__init__(widths[-1], classifier, min_pixels=patch * 2 ** (len(widths) - 1))
        self.stem = Patches(3, widths[0], patch) if from_scratch else None
        self.stem_norm = BatchNorm(widths[0]) if from_scratch else None
        entries = [[] if from_scratch else [Patches(3, widths[0], patch, std=INIT_STD), LayerNorm(widths[0])]]
        entries += [[LayerNorm(a), Patches(a, b, 2, std=INIT_STD)] for a, b in pairwise(widths)]
        self.stages = List(Stage(*stage) for stage in zip(entries, widths, depths, strict=True))
        self.norm = LayerNorm(widths[-1])
        if from_scratch:
            for _, layer in nnx.iter_graph(self):
                if isinstance(layer, Weighted):
                    layer.std = math.prod(layer.kernel.shape[:-1]) ** -0.5

    def embed(self, x: Maps, key: Key) -> Float[Array, "batch width"]:
        if self.stem and self.stem_norm:
            x = gelu(self.stem_norm(self.stem(x), key is not None))
        for stage in self.stages:
            x = stage(x)
        return self.norm(x.mean((1, 2)))
