"""Training convolutions of three taps with a quarter of the products, or half for signals (Lavin and Gray 2016).

A tile of the input and the kernel are each transformed into six values along each axis, those of a polynomial at six
points. There the convolution is one matrix product for each value. Transformed back, it gives four outputs an axis.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from ppgjax.models import convolution

OUTPUTS, TAPS, INPUTS = 4, 3, 6  # Of a tile, along each axis.
POINTS = (0, 1, -1, 2, -0.5)  # And infinity. With these, a result loses about one of float32's seven digits.
FEWEST_TILES = 64  # With fewer, transforming the kernel takes longer than it saves.


def _at_points(coefficients: int) -> np.ndarray:
    return np.vstack([np.vander(POINTS, coefficients, increasing=True), np.eye(coefficients)[-1]])


OF_INPUTS, OF_TAPS, TO_OUTPUTS = np.linalg.inv(_at_points(INPUTS)).T, _at_points(TAPS), _at_points(OUTPUTS).T


def pays(x: Array, kernel: Array, channels: int) -> bool:
    """Whether a layer has enough tiles, and at least so many channels, for the transforms to be worth their time."""
    is_large = len(x) * math.prod(_grid(x)) >= FEWEST_TILES and min(kernel.shape[-2:]) >= channels
    return is_large and len(kernel) == TAPS and x.dtype != jnp.bfloat16  # That has no digit to lose.


@jax.custom_vjp
def convolve(x: Array, kernel: Array) -> Array:
    """Convolve maps or signals so that they keep their size. Where no gradient is taken, this is XLA's convolution."""
    return convolution.standard(x, kernel, 1, convolution.same_size(kernel.shape[:-2]))


@jax.jit
def _forward(x: Array, kernel: Array) -> tuple[Array, tuple[Array, Array]]:
    tiles, taps = _transformed(x, OF_INPUTS), kernel.reshape(-1, *kernel.shape[-2:])
    return _outputs(tiles @ _mix(OF_TAPS, taps, x.ndim - 2), x), (tiles, kernel)


@jax.jit
def _backward(saved: tuple[Array, Array], grad: Array) -> tuple[Array, Array]:
    (tiles, kernel), axes = saved, grad.ndim - 2
    flipped = _mix(OF_TAPS[:, ::-1], kernel.reshape(-1, *kernel.shape[-2:]), axes)
    d_x = _outputs(_transformed(grad, OF_INPUTS) @ flipped.mT, grad)
    d_kernel = _mix(OF_TAPS.T, tiles.mT @ _transformed(grad, TO_OUTPUTS.T), axes)
    return d_x, d_kernel.reshape(kernel.shape)


convolve.defvjp(_forward, _backward)


def _grid(x: Array) -> list[int]:
    return [math.ceil(length / OUTPUTS) for length in x.shape[1:-1]]


def _mix(matrix: np.ndarray, values: Array, axes: int) -> Array:
    """Apply a matrix along each of a tile's axes, which are flattened into the first axis of `values`."""
    whole = functools.reduce(np.kron, [matrix] * axes).astype(values.dtype)
    return (whole @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


def _transformed(x: Array, matrix: np.ndarray) -> Array:
    """Cut x into tiles as wide as the matrix, and apply that. Returns (values of a tile, tiles, channels)."""
    side, grid = matrix.shape[1], _grid(x)
    margin = (side - OUTPUTS) // 2
    widths = [(margin, OUTPUTS * count - length + margin) for count, length in zip(grid, x.shape[1:-1], strict=True)]
    tiles = jnp.pad(x, [(0, 0), *widths, (0, 0)])
    for axis, count in zip((-2, -3), reversed(grid), strict=False):  # Each axis's places in a tile go to the front.
        span = OUTPUTS * (count - 1) + 1
        tiles = jnp.stack([lax.slice_in_dim(tiles, i, i + span, OUTPUTS, axis) for i in range(side)])
    return _mix(matrix, tiles.reshape(side ** len(grid), -1, x.shape[-1]), len(grid))


def _outputs(products: Array, like: Array) -> Array:
    """Transform tiles back, and join them into maps or signals of the size of `like`."""
    grid = _grid(like)
    tiles = _mix(TO_OUTPUTS, products, len(grid)).reshape(*[OUTPUTS] * len(grid), len(like), *grid, -1)
    interleaved = jnp.einsum("ibyc->byic" if len(grid) == 1 else "ijbyxc->byixjc", tiles)
    whole = interleaved.reshape(len(like), *(OUTPUTS * count for count in grid), -1)
    return whole[tuple(map(slice, like.shape[:-1]))]
