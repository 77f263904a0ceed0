"""Layers for signals shaped (batch, length, channels). They compute in the precision of their input."""

import math
from functools import partial

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ppgjax.models import convolution, layers, winograd
from ppgjax.models.layers import fence

Signals = Float[Array, "batch _length _channels"]

WIDE_LAYER = 256  # Channels.


class Conv(layers.Weighted):
    """A 1D convolution of `size` samples, padded with zeros so that it keeps the length."""

    def __init__(self, inputs: int, outputs: int, size: int, *, bias: bool = True, std: float | None = None) -> None:
        super().__init__((size, inputs, outputs), bias, std)

    def __call__(self, x: Signals) -> Signals:
        kernel = self.kernel[...].astype(x.dtype)
        standard = partial(convolution.standard, stride=1, padding=convolution.same_size(kernel.shape[:1]))
        on_cpu = winograd.convolve if winograd.pays(x, kernel, WIDE_LAYER) else standard
        return self.add_bias(lax.platform_dependent(x, kernel, cpu=on_cpu, default=standard)).astype(x.dtype)


class BatchNorm(layers.BatchNorm):
    """Batch normalisation of signals, folded into one gain and offset a channel: it is a narrow network's main cost."""

    def __call__(self, x: Signals, training: bool) -> Signals:
        wide = fence(x.astype(jnp.float32))
        if training:
            mean = wide.mean((0, 1))
            variance = jnp.maximum(fence(wide * wide).mean((0, 1)) - mean * mean, 0)
            self._track(mean, variance, count=math.prod(x.shape[:2]))
        else:
            mean, variance = self.mean[...], self.var[...]
        gain = self.scale[...] * lax.rsqrt(variance + self.epsilon)
        return fence(wide * gain[None, None] + (self.bias[...] - mean * gain)[None, None]).astype(x.dtype)


def padded(signal: Float[Array, "batch n"], levels: int) -> Signals:
    """Prepare signals for a U-Net, by repeating the last sample until every level can halve the length."""
    multiple = 2 ** (levels - 1)
    missing = -signal.shape[1] % multiple
    return jnp.pad(signal, ((0, 0), (0, missing)), mode="edge")[..., None]


def halve(x: Signals) -> Signals:
    """Halve the length, which must be even, by keeping the larger of each pair of samples."""

    def compared(x: Array) -> Array:
        # On CPUs a comparison has a far cheaper gradient than `lax.reduce_window`.
        first, second = jnp.split(x.reshape(len(x), -1, 2 * x.shape[2]), 2, axis=2)
        return jnp.where(first >= second, first, second)

    def standard(x: Array) -> Array:
        return lax.reduce_window(x, -math.inf, lax.max, (1, 2, 1), (1, 2, 1), "VALID")

    return lax.platform_dependent(x, cpu=compared, default=standard)


def join(deep: Signals, skip: Signals) -> Signals:
    """Upsample a U-Net's deeper level, and put the channels of a skip connection after its own."""
    return jnp.concatenate([jnp.repeat(deep, 2, axis=1), skip], axis=2)
