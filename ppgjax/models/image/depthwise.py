"""Depthwise convolution.

XLA's own is slow on CPUs, so there it is a sum of shifted products. On GPUs only its kernel's gradient is slow, so
there that gradient comes from matrix products.
"""

from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ppgjax.models.convolution import LAYOUT
from ppgjax.models.layers import Maps, Weighted, widen

Kernel = Float[Array, "size size 1 channels"]


class Depthwise(Weighted):
    """A convolution that filters each channel separately, and keeps the maps' size. Its `size` is odd."""

    def __init__(self, channels: int, size: int, *, bias: bool = True, std: float | None = None) -> None:
        super().__init__((size, size, 1, channels), bias, std)

    def __call__(self, x: Maps) -> Maps:
        return self.add_bias(lax.platform_dependent(x, self.kernel[...], cpu=_on_cpu, default=_on_accelerator))


def _standard(x: Maps, kernel: Kernel) -> Maps:
    return lax.conv_general_dilated(x, kernel, (1, 1), "SAME", dimension_numbers=LAYOUT, feature_group_count=x.shape[3])


@jax.jit
def _accelerator_backward(saved: tuple[Maps, Kernel], grad: Maps) -> tuple[Maps, Kernel]:
    x, kernel = saved
    return _standard(grad, kernel[::-1, ::-1]), _kernel_gradient_by_products(x, grad, len(kernel)).astype(kernel.dtype)


def _kernel_gradient_by_products(x: Maps, grad: Maps, size: int) -> Kernel:
    """Correlate x with the gradient, in one matrix product for each row of the kernel.

    The product pairs every column of x with every column of the gradient. Column j of the kernel joins those that are
    j apart, so its gradient is the sum along the product's diagonal j.
    """
    _, height, width, _ = x.shape
    # The barrier has XLA move the channels to the front once, and not again inside each product.
    padded, grad = lax.optimization_barrier((_pad(x, size).transpose(3, 1, 0, 2), grad.transpose(3, 1, 0, 2)))
    product = partial(jnp.einsum, "chbw,chbv->cwv", preferred_element_type=jnp.float32)
    pairs = jnp.stack([product(grad, padded[:, i : i + height]) for i in range(size)])
    diagonals = np.stack([np.eye(width, width + size - 1, j, bool) for j in range(size)])
    return jnp.where(diagonals[None, :, None], pairs[:, None], 0).sum((3, 4))[:, :, None]


_on_accelerator = jax.custom_vjp(_standard)
_on_accelerator.defvjp(lambda x, kernel: (_standard(x, kernel), (x, kernel)), _accelerator_backward)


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
    """Written with `lax`, which traces several times as fast as `jnp` and its indexing."""
    batch, height, width, channels = x.shape
    padded, size = _pad(x, len(kernel)), len(kernel)

    def shift(i: int, j: int) -> Maps:
        pixels = lax.slice(padded, (0, i, j, 0), (batch, i + height, j + width, channels))
        return lax.mul(pixels, lax.slice(kernel, (i, j, 0, 0), (i + 1, j + 1, 1, channels)))

    return reduce(lax.add, (shift(i, j) for i, j in np.ndindex(size, size)))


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
