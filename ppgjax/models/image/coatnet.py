"""CoAtNet (Dai et al. 2021) in timm's `rw` variants, the only ones with published weights."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax.nn import relu, sigmoid, silu, softmax
from jaxtyping import Array, Float, Int

from ppgjax.errors import InputError
from ppgjax.models.base import Backbone
from ppgjax.models.image.depthwise import Depthwise
from ppgjax.models.image.pooling import halve
from ppgjax.models.layers import BatchNorm, Conv, Key, LayerNorm, Linear, List, Maps, Patches, gelu, widen

PIXELS = 224
STEM_WIDTH = 64
HEAD_WIDTH = 32
INIT_STD = 0.02


class Style(NamedTuple):
    """How the published variants differ, other than in size."""

    # The nano variant has biases in its shortcuts and no activation after the first norm. Its squeeze-and-excitation
    # uses SiLU and follows the last norm, where the others' uses ReLU and precedes it.
    nano: bool
    strided: bool  # Whether to downsample in the depthwise convolution, instead of by averaging before it.


class Shortcut(nnx.Module):
    """The residual path of a block, which brings the block's input to the shape of its output."""

    def __init__(self, inputs: int, outputs: int, first: bool, bias: bool) -> None:
        self.first = first
        self.expand = Linear(inputs, outputs, bias=bias, std=inputs**-0.5) if inputs != outputs else None

    def __call__(self, x: Maps) -> Maps:
        x = halve(x) if self.first else x
        return x if self.expand is None else self.expand(x)


class SqueezeExcite(nnx.Module):
    """Squeeze-and-excitation: a gate for each channel, computed from the means of all channels (Hu et al. 2018)."""

    def __init__(self, channels: int, smooth: bool) -> None:
        self.smooth = smooth
        self.fc1 = Linear(channels, channels // 4)
        self.fc2 = Linear(channels // 4, channels)

    def __call__(self, x: Maps) -> Maps:
        squeezed = self.fc1(x.mean((1, 2), keepdims=True))
        return x * sigmoid(self.fc2(silu(squeezed) if self.smooth else relu(squeezed)))


class MBConv(nnx.Module):
    """An inverted bottleneck: expand the channels fourfold, filter each one, gate them, and project them back."""

    def __init__(self, inputs: int, outputs: int, first: bool, style: Style) -> None:
        self.first, self.nano, self.strided = first, style.nano, style.strided
        self.shortcut = Shortcut(inputs, outputs, first, bias=style.nano)
        self.pre_norm = BatchNorm(inputs)
        self.conv1_1x1 = Linear(inputs, 4 * inputs, bias=False)
        self.norm1 = BatchNorm(4 * inputs)
        self.conv2_kxk = Depthwise(4 * inputs, 3, bias=False)
        self.se = SqueezeExcite(4 * inputs, smooth=style.nano)
        self.norm2 = BatchNorm(4 * inputs)
        self.conv3_1x1 = Linear(4 * inputs, outputs, bias=style.nano)

    def __call__(self, x: Maps, training: bool) -> Maps:
        y = self.pre_norm(x, training)
        if not self.nano:
            y = silu(y)
        if self.first and not self.strided:
            y = halve(y)
        y = silu(self.norm1(self.conv1_1x1(y), training))
        y = self.conv2_kxk(y)
        if self.first and self.strided:
            y = y[:, ::2, ::2]
        y = self.se(silu(self.norm2(y, training))) if self.nano else silu(self.norm2(self.se(y), training))
        return self.shortcut(x) + self.conv3_1x1(y)


class Attention(nnx.Module):
    """Self-attention within a map of `side` × `side` pixels, with a learnt bias for each head and relative position."""

    def __init__(self, inputs: int, outputs: int, side: int) -> None:
        self.qkv = Linear(inputs, 3 * inputs, std=INIT_STD)
        self.offset_bias = nnx.Param(jnp.zeros(((2 * side - 1) ** 2, inputs // HEAD_WIDTH)))
        self.proj = Linear(inputs, outputs, std=INIT_STD)

    def __call__(self, x: Maps) -> Maps:
        batch, side, _, _ = x.shape
        query, key, value = jnp.unstack(self.qkv(x).reshape(batch, side**2, -1, 3, HEAD_WIDTH), axis=3)
        bias = self.offset_bias[...].T[None, :, _offsets(side)]
        scores = jnp.einsum("bqhd,bkhd->bhqk", query * HEAD_WIDTH**-0.5, key)
        weights = softmax(widen(scores) + bias).astype(x.dtype)
        attended = jnp.einsum("bhqk,bkhd->bqhd", weights, value)
        return self.proj(attended.reshape(x.shape))


def _offsets(side: int) -> Int[np.ndarray, "pixels pixels"]:
    """For each pair of pixels, the index of their relative position among all (2 side - 1)² possible ones."""
    rows, columns = np.divmod(np.arange(side**2), side)
    row_offsets = np.subtract.outer(rows, rows) + side - 1
    column_offsets = np.subtract.outer(columns, columns) + side - 1
    return row_offsets * (2 * side - 1) + column_offsets


class Transformer(nnx.Module):
    """A transformer block that normalises before its attention and dense layers. `side` is its output's."""

    def __init__(self, inputs: int, outputs: int, first: bool, style: Style, side: int) -> None:
        self.first = first
        self.shortcut = Shortcut(inputs, outputs, first, bias=style.nano)
        self.norm1 = LayerNorm(inputs)
        self.attn = Attention(inputs, outputs, side)
        self.norm2 = LayerNorm(outputs)
        self.fc1 = Linear(outputs, 4 * outputs, std=INIT_STD)
        self.fc2 = Linear(4 * outputs, outputs, std=INIT_STD)

    def __call__(self, x: Maps, training: bool) -> Maps:
        """`training` is only there to match `MBConv`."""
        y = self.norm1(x)
        x = self.shortcut(x) + self.attn(halve(y) if self.first else y)
        return x + self.fc2(gelu(self.fc1(self.norm2(x))))


class CoAtNet(Backbone):
    """Two stages of convolutions, then stages of attention, for images of exactly 224×224 pixels."""

    pixel_mean = pixel_std = (0.5, 0.5, 0.5)
    renames: ClassVar = {
        r"^(stem|head)\.": "",
        r"\.(blocks|mlp)\.": ".",
        r"\.se_early\.": ".se.",
        r"\.norm1\.norm\.": ".norm1.",
        r"rel_pos\.relative_position_bias_table$": "offset_bias",
        r"rel_pos\.relative_position_index$": None,
    }

    def __init__(
        self, depths: Sequence[int], widths: Sequence[int], style: Style, patch: int = 0, *, classifier: bool
    ) -> None:
        super().__init__(widths[-1], classifier, min_pixels=1)
        self.conv1 = Patches(3, STEM_WIDTH // 2, patch) if patch else Conv(3, STEM_WIDTH // 2, 3, 2, bias=False)
        self.norm1 = BatchNorm(STEM_WIDTH // 2)
        self.conv2 = None if patch else Conv(STEM_WIDTH // 2, STEM_WIDTH, 3, bias=False)
        stages: list[list[nnx.Module]] = [[] for _ in depths]
        channels = STEM_WIDTH // 2 if patch else STEM_WIDTH
        side = PIXELS // patch // 2 if patch else PIXELS // 4  # After the first stage. Each later one halves it.
        for stage, (depth, width) in enumerate(zip(depths, widths, strict=True)):
            for index in range(depth):
                first = index == 0
                if stage < 2:
                    stages[stage].append(MBConv(channels, width, first, style))
                else:
                    stages[stage].append(Transformer(channels, width, first, style, side // 2**stage))
                channels = width
        self.stages = List(map(List, stages))
        self.norm = LayerNorm(channels)

    def check(self, images: Array) -> None:
        """Also refuse any size but 224×224, since the attention's position biases are made for that size."""
        super().check(images)
        _, height, width, _ = images.shape
        if (height, width) != (PIXELS, PIXELS):
            raise InputError(f"CoAtNet takes {PIXELS}×{PIXELS} images, not {height}×{width}; choose another network")

    def embed(self, x: Maps, key: Key) -> Float[Array, "batch width"]:
        training = key is not None
        x = silu(self.norm1(self.conv1(x), training))
        x = x if self.conv2 is None else self.conv2(x)
        for stage in self.stages:
            for block in stage:
                x = block(x, training)
        return self.norm(x).mean((1, 2))
