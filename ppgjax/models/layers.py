"""Channels-last layers that follow PyTorch's conventions, so that its weights give the same outputs here.

A layer is built with a kernel of zeros, and records the standard deviation that the kernel should have. `randomise`
then fills all kernels of a network from one random draw. A separate draw for each layer would take far longer to
compile than the network itself.

`training` tells batch normalisation to use the batch's own statistics, and to update its running ones.
Given bfloat16 inputs and parameters, every layer returns bfloat16 but computes its statistics in float32.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from ppgjax.errors import InputError
from ppgjax.models import convolution, winograd

Maps = Float[Array, "batch _height _width _channels"]
Key = PRNGKeyArray | None  # A network is given a key in training, and None in evaluation.
# Lists and dictionaries of modules. Flax 0.11, which Colab has, takes plain ones; later versions need their own.
List: Any = getattr(nnx, "List", list)
Dict: Any = getattr(nnx, "Dict", dict)

BATCH_NORM_MOMENTUM = 0.1
DRAW_CHUNK = 2**16  # Random numbers are drawn this many at a time.
LARGE_MAP, WIDE_LAYER = 100, 64  # Pixels and channels, by which a CPU's convolution is chosen.


@jax.jit
def fence(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return x unchanged, but stop XLA on a CPU from fusing the operations on either side, or their gradients.

    On CPUs, XLA passes a sum and the arithmetic that feeds it to a library that needs every operand written out in
    memory: each broadcast, and all 49 shifts of a depthwise convolution. Rounding x to the precision that it already
    has changes no value, but prevents this.
    """
    info = jnp.finfo(x.dtype)
    return lax.platform_dependent(x, cpu=lambda x: lax.reduce_precision(x, info.nexp, info.nmant), default=lambda x: x)


def widen(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Cast x to at least float32, since statistics and long sums need more than bfloat16's eight bits of precision."""
    return x.astype(jnp.promote_types(x.dtype, jnp.float32))


def per_channel(vector: nnx.Variable, x: Array) -> Array:
    """Reshape a layer's vector of one value a channel, so that it broadcasts along the last axis of x."""
    return lax.broadcast_to_rank(vector[...], x.ndim)


class Weighted(nnx.Module):
    """The base class of layers with a kernel, which is zero until `randomise` fills it.

    `std` is the standard deviation of the initial kernel. None takes that of He et al. (2015).
    """

    def __init__(self, shape: tuple[int, ...], bias: bool, std: float | None) -> None:
        self.std = math.sqrt(2 / math.prod(shape[:-1])) if std is None else std
        self.kernel = nnx.Param(jnp.zeros(shape))
        self.bias = nnx.Param(jnp.zeros(shape[-1])) if bias else None

    def add_bias(self, y: Array) -> Array:
        return y if self.bias is None else fence(y + per_channel(self.bias, y))


class Linear(Weighted):
    """A dense layer on the last axis, which is also a 1×1 convolution."""

    def __init__(self, inputs: int, outputs: int, *, bias: bool = True, std: float | None = None) -> None:
        super().__init__((inputs, outputs), bias, std)

    def __call__(self, x: Float[Array, "*batch inputs"]) -> Float[Array, "*batch outputs"]:
        rows = x.reshape(-1, x.shape[-1])
        return self.add_bias(rows @ self.kernel[...]).reshape(*x.shape[:-1], -1)

    def slide(self, x: Maps, window: tuple[int, int], stride: int) -> Maps:
        """Use this layer as a convolution, on each flattened window of x. A stride of 1 keeps the maps' size."""
        kernel, padding = self.kernel[...].reshape(*window, x.shape[3], -1), convolution.same_size(window)
        return self.add_bias(_convolve(x, kernel.astype(x.dtype), stride, padding, convolution.as_product))


def _convolve(x: Maps, kernel: Array, stride: int, padding: convolution.Padding, on_cpu: Callable[..., Array]) -> Maps:
    cpu, default = (partial(form, stride=stride, padding=padding) for form in (on_cpu, convolution.standard))
    return lax.platform_dependent(x, kernel, cpu=cpu, default=default)


class Conv(Weighted):
    """A 2D convolution with a square kernel. Unless `padding` is given, a stride of 1 keeps the maps' size."""

    def __init__(
        self, inputs: int, outputs: int, size: int, stride: int = 1, padding: int | None = None, *, bias: bool = True
    ) -> None:
        super().__init__((size, size, inputs, outputs), bias, None)
        self.stride = stride
        self.padding = convolution.same_size((size, size)) if padding is None else ((padding, padding),) * 2

    def __call__(self, x: Maps) -> Maps:
        """Convolve x. On a CPU the form is chosen by the sizes, for speed; all agree but for rounding."""
        return self.add_bias(_convolve(x, self.kernel[...], self.stride, self.padding, _quickest_on_cpu))


def _quickest_on_cpu(x: Maps, kernel: Array, stride: int, padding: convolution.Padding) -> Maps:
    size, _, inputs, outputs = kernel.shape
    pixels = math.prod((length + sum(padding[0]) - size) // stride + 1 for length in x.shape[1:3])
    if stride == 1 and padding[0] == (1, 1) and winograd.pays(x, kernel, WIDE_LAYER):
        return winograd.convolve(x, kernel)
    # XLA convolves a map that is smaller than its kernel in a plain loop, which is many times slower.
    if size == 1 or pixels < size**2 or (pixels < LARGE_MAP and inputs >= 4 * WIDE_LAYER):
        return convolution.as_product(x, kernel, stride, padding)
    if pixels >= LARGE_MAP and outputs >= WIDE_LAYER:
        return convolution.on_cpu(x, kernel, stride, padding)
    return convolution.standard(x, kernel, stride, padding)


class Patches(Weighted):
    """A convolution over patches of `size` pixels a side that do not overlap, computed as one matrix product."""

    def __init__(self, inputs: int, outputs: int, size: int, *, std: float | None = None) -> None:
        super().__init__((size, size, inputs, outputs), True, std)

    def __call__(self, x: Maps) -> Maps:
        """Turn each patch into one pixel. Rows and columns that do not fill a patch are dropped."""
        size, _, inputs, outputs = self.kernel.shape
        batch, rows, columns = x.shape[0], x.shape[1] // size, x.shape[2] // size
        tiles = x[:, : rows * size, : columns * size].reshape(batch * rows, size, columns, size, inputs)
        tiles, kernel = tiles.swapaxes(1, 2), self.kernel[...]
        if inputs < size:  # The longer axis goes last, where it vectorises: ten times faster for graph images on CPUs.
            tiles, kernel = jnp.moveaxis(tiles, 4, 2), jnp.moveaxis(kernel, 2, 0)
        products = tiles.reshape(batch * rows * columns, -1) @ kernel.reshape(-1, outputs)
        return self.add_bias(products).reshape(batch, rows, columns, outputs)


def standardise(x: Array, axes: tuple[int, ...], epsilon: float) -> tuple[Array, Array, Array]:
    """Return x scaled to zero mean and unit variance, and the mean and variance that it had, in at least float32."""
    x = fence(widen(x))
    mean = x.mean(axes, keepdims=True)
    centred = fence(x - mean)
    variance = (centred * centred).mean(axes, keepdims=True)
    return fence(centred * lax.rsqrt(variance + epsilon)), mean, variance


class LayerNorm(nnx.Module):
    """Normalisation over channels (Ba et al. 2016)."""

    def __init__(self, channels: int) -> None:
        self.scale = nnx.Param(jnp.ones(channels))
        self.bias = nnx.Param(jnp.zeros(channels))

    def __call__(self, x: Float[Array, "*batch channels"]) -> Float[Array, "*batch channels"]:
        unit, _, _ = standardise(x, (x.ndim - 1,), epsilon=1e-6)
        return fence(unit * per_channel(self.scale, x) + per_channel(self.bias, x)).astype(x.dtype)


class BatchNorm(nnx.Module):
    """Normalisation of each channel over the batch and the image (Ioffe and Szegedy 2015)."""

    def __init__(self, channels: int, epsilon: float = 1e-5) -> None:
        self.epsilon = epsilon
        self.scale = nnx.Param(jnp.ones(channels))
        self.bias = nnx.Param(jnp.zeros(channels))
        self.mean = nnx.BatchStat(jnp.zeros(channels))
        self.var = nnx.BatchStat(jnp.ones(channels))

    def __call__(self, x: Maps, training: bool) -> Maps:
        if training:
            unit, mean, variance = standardise(x, (0, 1, 2), self.epsilon)
            self._track(mean.ravel(), variance.ravel(), count=math.prod(x.shape[:3]))
        else:
            unit = (widen(x) - per_channel(self.mean, x)) * lax.rsqrt(per_channel(self.var, x) + self.epsilon)
        return fence(unit * per_channel(self.scale, x) + per_channel(self.bias, x)).astype(x.dtype)

    def _track(self, mean: Array, variance: Array, count: int) -> None:
        """Move the running statistics towards a batch's, which were taken over `count` values a channel."""
        if count < 2:
            raise InputError("batch normalisation cannot train on one value a channel; use a batch of 2 or more")
        # As in PyTorch, the running variance is the unbiased one.
        for running, value in ((self.mean, mean), (self.var, variance * (count / (count - 1)))):
            running[...] += BATCH_NORM_MOMENTUM * (lax.stop_gradient(value) - running[...])


class ConvNorm(nnx.Module):
    """A convolution without bias, then batch normalisation."""

    epsilon = 1e-5

    def __init__(self, inputs: int, outputs: int, size: int, stride: int = 1) -> None:
        self.conv = Conv(inputs, outputs, size, stride, bias=False)
        self.bn = BatchNorm(outputs, self.epsilon)

    def __call__(self, x: Maps, training: bool) -> Maps:
        return self.bn(self.conv(x), training)


def dropout(x: Float[Array, "*shape"], rate: float, key: Key, index: int = 0) -> Float[Array, "*shape"]:
    """Zero random elements, and scale up the rest. Layers that share a key each give another `index`."""
    if key is None:
        return x
    kept = jax.random.bernoulli(jax.random.fold_in(key, index), 1 - rate, x.shape)
    return jnp.where(kept, x / (1 - rate), 0)


def gelu(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Apply the exact GELU (Hendrycks and Gimpel 2016) to each element, as PyTorch does, not the tanh approximation."""
    return 0.5 * x * (1 + lax.erf(x * math.sqrt(0.5)))


def randomise(model: nnx.Module, key: PRNGKeyArray) -> None:
    """Fill the kernel of every `Weighted` layer, in place, with uniform noise of that layer's standard deviation."""
    layers = [layer for _, layer in nnx.iter_graph(model) if isinstance(layer, Weighted)]
    ends = np.cumsum([layer.kernel.size for layer in layers])
    keys = jax.random.split(key, math.ceil(ends.max(initial=1) / DRAW_CHUNK))
    noise = lax.map(lambda key: jax.random.uniform(key, (DRAW_CHUNK,), minval=-1, maxval=1), keys).ravel()
    for layer, end in zip(layers, ends, strict=True):
        draw = noise[end - layer.kernel.size : end].reshape(layer.kernel.shape)
        layer.kernel[...] = draw * (math.sqrt(3) * layer.std)  # Uniform noise in ±1 has a deviation of 1 / √3.
