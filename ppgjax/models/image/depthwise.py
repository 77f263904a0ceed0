"""Depthwise convolution. XLA's own is slow on CPUs, so there it is a sum of shifted products."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ppgjax.models.layers import LAYOUT, Maps, Weighted, widen

Kernel = Float[Array, "size size 1 channels"]


class Depthwise(Weighted):
    """A convolution that filters each channel separately, at stride 1.

    `size` is the side of the kernel in pixels, an odd number. `std` is the standard deviation of the initial kernel.
    None takes that of He et al. (2015).
    """

    def __init__(self, channels: int, size: int, *, bias: bool = True, std: float | None = None) -> None:
        super().__init__((size, size, 1, channels), bias, std)

    def __call__(self, x: Maps) -> Maps:
        """Filter x, padded with zeros so that it keeps its shape."""
        return self.add_bias(lax.platform_dependent(x, self.kernel[...], cpu=_on_cpu, default=_standard))


def _standard(x: Maps, kernel: Kernel) -> Maps:
    return lax.conv_general_dilated(x, kernel, (1, 1), "SAME", dimension_numbers=LAYOUT, feature_group_count=x.shape[3])


def _on_cpu(x: Maps, kernel: Kernel) -> Maps:
    return _shifted(widen(x), widen(kernel)).astype(x.dtype)


def _pad(x: Maps, size: int) -> Maps:
    return jnp.pad(x, ((0, 0), (size // 2,) * 2, (size // 2,) * 2, (0, 0)))


@jax.custom_vjp
@jax.jit
def _shifted(x: Maps, kernel: Kernel) -> Maps:
    # The conditional is only here to stop XLA's fusion, which on CPUs ignores `optimization_barrier`. Without it XLA
    # recomputes all the products wherever the result is used, and that multiplies along a chain of residual blocks.
    return lax.cond(kernel.any(), _sum_of_shifts, lambda x, _: 0 * x, x, kernel)


def _sum_of_shifts(x: Maps, kernel: Kernel) -> Maps:
    _, height, width, _ = x.shape
    padded, size = _pad(x, len(kernel)), len(kernel)
    shifts = (padded[:, i : i + height, j : j + width] * kernel[i, j][None, None] for i, j in np.ndindex(size, size))
    return reduce(jnp.add, shifts)


def _kernel_gradient(x: Maps, grad: Maps, size: int) -> Kernel:
    """Correlate x with the gradient, in sums along a row that XLA fuses and vectorises."""
    batch, height, width, channels = x.shape
    padded, shape = _pad(x, size), (batch, height, size, channels)

    def kernel_row(i: Array) -> Array:
        strips = (lax.dynamic_slice(padded, (0, i, j, 0), shape, allow_negative_indices=False) for j in range(width))
        return reduce(jnp.add, (strip * grad[:, :, j : j + 1] for j, strip in enumerate(strips)))

    # A loop, because the rows unrolled take several times as long to compile and run no faster.
    return lax.map(kernel_row, jnp.arange(size)).sum((1, 2))[:, :, None]


@jax.jit
def _backward(saved: tuple[Maps, Kernel], grad: Maps) -> tuple[Maps, Kernel]:
    x, kernel = saved
    return _shifted(grad, kernel[::-1, ::-1]), _kernel_gradient(x, grad, len(kernel))


_shifted.defvjp(lambda x, kernel: (_shifted(x, kernel), (x, kernel)), _backward)
