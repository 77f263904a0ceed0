"""Graphs as images, for networks that expect three channels."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ppgjax.errors import InputError
from ppgjax.graphs.checks import check_memory


def rgb(red: Array | np.ndarray, green: Array | np.ndarray, blue: Array | np.ndarray) -> Float[Array, "*batch n n 3"]:
    """Three graphs as the channels of an image.

    An edge of a boolean graph is 1. A weighted graph shows the size of each weight over the largest in that graph, so
    a channel of slopes does not depend on the signal's amplitude.

    Args:
        red: Matrices of shape (..., n, n), from `adjacency` or `weighted`.
        green: Likewise, of the same shape.
        blue: Likewise.

    Returns:
        Float32 from 0 to 1, with the channels last.
    """
    shapes = [graph.shape for graph in (red, green, blue)]
    if len(set(shapes)) > 1 or red.ndim < 2 or red.shape[-1] != red.shape[-2]:
        raise InputError(f"an image needs three graphs of one shape (..., n, n), not {shapes}; cut the signals alike")
    check_memory(red.shape[:-1], bytes_per_pair=12.0)
    return _fuse(red, green, blue)


@jax.jit
def _fuse(*graphs: Array) -> Array:
    # Stacked as planes: XLA then never interleaves the channels for a network that reads them a plane at a time.
    return jnp.moveaxis(jnp.stack([_brightness(graph) for graph in graphs], axis=-3), -3, -1).astype(jnp.float32)


def _brightness(graph: Array) -> Array:
    if graph.dtype == bool:
        return graph
    size = jnp.abs(graph.astype(jnp.float32))
    largest = size.max(axis=(-2, -1), keepdims=True)
    return jnp.minimum(size / jnp.where(largest > 0, largest, 1), 1)  # XLA's x / x can exceed 1.
