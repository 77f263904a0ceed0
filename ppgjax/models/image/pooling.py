"""Pooling layers whose windows lie where PyTorch's do."""

from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ppgjax.models.layers import Maps


def max_pool(x: Maps, size: int, stride: int, padding: int = 0, *, ceil: bool = False) -> Maps:
    """Take the largest value in each square window. Among equal values, the first gets the gradient."""
    spare = [-(length + 2 * padding - size) % stride if ceil else 0 for length in x.shape[1:3]]
    widths = [(0, 0), *((padding, padding + more) for more in spare), (0, 0)]

    def by_slices(x: Array) -> Array:
        """Pool by comparing shifted slices, since the gradient of `lax.reduce_window` is slow on CPUs."""
        for axis in (2, 1):
            x = jnp.pad(x, [width if i == axis else (0, 0) for i, width in enumerate(widths)], constant_values=-jnp.inf)
            span = x.shape[axis] - size + 1
            x = reduce(_larger, (lax.slice_in_dim(x, i, i + span, stride, axis) for i in range(size)))
        return x

    def standard(x: Array) -> Array:
        return lax.reduce_window(x, -np.inf, lax.max, (1, size, size, 1), (1, stride, stride, 1), widths)

    return lax.platform_dependent(x, cpu=by_slices, default=standard)


def _larger(first: Array, second: Array) -> Array:
    return jnp.where((second > first) | jnp.isnan(second), second, first)


def halve(x: Maps) -> Maps:
    """Halve the height and width, which must be even, by averaging each 2×2 square."""
    batch, height, width, channels = x.shape
    return x.reshape(batch, height // 2, 2, width // 2, 2, channels).mean((2, 4))


def flatten_grid(x: Maps, grid: int) -> Float[Array, "batch features"]:
    """Average maps down to a grid, as PyTorch's adaptive pooling does, and flatten them channel by channel."""
    if x.shape[1:3] != (grid, grid):
        weights = (_cell_weights(length, grid) for length in x.shape[1:3])
        x = jnp.einsum("bhwc,ih,jw->bijc", x, *weights, precision="highest").astype(x.dtype)
    return x.transpose(0, 3, 1, 2).reshape(len(x), -1)


def _cell_weights(length: int, grid: int) -> Float[np.ndarray, "grid length"]:
    """Weights along one axis, with which each cell of the grid averages the pixels that it overlaps."""
    cell, pixel = np.ogrid[:grid, :length]
    overlaps = ((pixel + 1) * grid > cell * length) & (pixel * grid < (cell + 1) * length)
    return (overlaps / overlaps.sum(1, keepdims=True)).astype(np.float32)
