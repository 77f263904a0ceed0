"""Counts of edges and triangles in boolean matrices. `host.edge_counts` has the same methods, and describes them."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ppgjax.graphs.device.visibility import pair_indices


@jax.tree_util.register_dataclass  # So that the methods can be compiled.
@dataclass
class DeviceCounts:
    """Counts of matrices of shape (..., n, n), directed or not, in `jax.numpy`."""

    graph: Any
    xp: ClassVar[Any] = jnp

    @property
    def shape(self) -> tuple[int, ...]:
        return self.graph.shape[:-1]

    @jax.jit
    def undirected(self) -> Array:
        return self.graph | self.graph.mT

    @jax.jit
    def degrees(self) -> Array:
        return jnp.sum(self.undirected(), axis=-1, dtype=jnp.int32)

    @jax.jit
    def out_and_in(self) -> tuple[Array, Array]:
        i, j = pair_indices(self.shape)
        arrows = self.graph & ((i < j) | ~self.graph.mT)
        return jnp.sum(arrows, axis=-1, dtype=jnp.int32), jnp.sum(arrows, axis=-2, dtype=jnp.int32)

    def later_and_earlier(self) -> tuple[Array, Array]:
        return DeviceCounts(self.undirected()).out_and_in()

    @jax.jit
    def triangles(self) -> Array:
        ones = self.undirected().astype(jnp.float32)  # Zeros and ones are exact at any precision of the product.
        return jnp.sum((ones @ ones) * ones, axis=-1) / 2

    @jax.jit
    def neighbour_sums(self, values: Array) -> Array:
        return jnp.sum(jnp.where(self.undirected(), values[..., None, :], 0), axis=-1)

    def joined(self, lag: int) -> Array:
        return jnp.diagonal(self.graph, lag, -2, -1) | jnp.diagonal(self.graph, -lag, -2, -1)

    def edges_in_any(self, others: Sequence["DeviceCounts"]) -> Array:
        union = functools.reduce(jnp.logical_or, [layer.undirected() for layer in (self, *others)])
        return jnp.sum(union, axis=(-2, -1), dtype=jnp.float32) / 2

    def result(self, values: Array) -> Array:
        return values

    @staticmethod
    @functools.partial(jax.jit, static_argnames="bins")
    def histogram(values: Array, bins: int) -> Array:
        return jnp.sum(jax.nn.one_hot(values, bins, dtype=jnp.int32), axis=-2)

    @staticmethod
    @jax.jit
    def alike(values: Array) -> Array:
        return jnp.sum(values[..., None, :] == values[..., :, None], axis=-1)
