"""Counts of edges and triangles in boolean matrices. `host.edge_counts` has the same methods, and describes them."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ppgjax.graphs.device.visibility import pair_indices


class DeviceCounts:
    """Counts of matrices of shape (..., n, n), directed or not, in `jax.numpy`."""

    xp: Any = jnp

    def __init__(self, graph: Array | np.ndarray) -> None:
        self.graph, self.shape = graph, graph.shape[:-1]

    @functools.cached_property
    def undirected(self) -> Array:
        return _symmetric(self.graph)

    def degrees(self) -> Array:
        return jnp.sum(self.undirected, axis=-1, dtype=jnp.int32)

    def out_and_in(self) -> tuple[Array, Array]:
        return _out_and_in(self.graph)

    def later_and_earlier(self) -> tuple[Array, Array]:
        return _out_and_in(self.undirected)

    def triangles(self) -> Array:
        return _triangles(self.undirected)

    def neighbour_sums(self, values: Array) -> Array:
        return _neighbour_sums(self.undirected, values)

    def joined(self, lag: int) -> Array:
        return jnp.diagonal(self.graph, lag, -2, -1) | jnp.diagonal(self.graph, -lag, -2, -1)

    def edges_in_any(self, others: Sequence["DeviceCounts"]) -> Array:
        union = functools.reduce(jnp.logical_or, [other.undirected for other in others], self.undirected)
        return jnp.sum(union, axis=(-2, -1), dtype=jnp.float32) / 2

    @staticmethod
    def result(values: Array) -> Array:
        return values

    @staticmethod
    def histogram(values: Array, bins: int) -> Array:
        return _histogram(values, bins)

    @staticmethod
    def alike(values: Array) -> Array:
        return _alike(values)


@jax.jit
def _symmetric(graph: Array) -> Array:
    return graph | graph.mT


@jax.jit
def _out_and_in(graph: Array) -> tuple[Array, Array]:
    i, j = pair_indices(graph.shape[:-1])
    arrows = graph & ((i < j) | ~graph.mT)
    return jnp.sum(arrows, axis=-1, dtype=jnp.int32), jnp.sum(arrows, axis=-2, dtype=jnp.int32)


@jax.jit
def _triangles(graph: Array) -> Array:
    ones = graph.astype(jnp.float32)  # Zeros and ones are exact at any precision of the product.
    return jnp.sum((ones @ ones) * ones, axis=-1) / 2


@jax.jit
def _neighbour_sums(graph: Array, values: Array) -> Array:
    return jnp.sum(jnp.where(graph, values[..., None, :], 0), axis=-1)


@functools.partial(jax.jit, static_argnames="bins")
def _histogram(values: Array, bins: int) -> Array:
    return jnp.sum(jax.nn.one_hot(values, bins, dtype=jnp.int32), axis=-2)


@jax.jit
def _alike(values: Array) -> Array:
    return jnp.sum(values[..., None, :] == values[..., :, None], axis=-1)
