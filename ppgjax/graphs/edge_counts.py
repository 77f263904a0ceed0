"""The few counts from which every measure follows, for matrices on the device and for edge lists on the host.

The two classes have the same methods. Results have the shape (..., n) unless a method says otherwise, and only
`out_and_in` heeds the direction of an edge.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ppgjax.graphs.kernels.visibility import pair_indices
from ppgjax.graphs.lists import Edges, node_pairs


class MatrixTally:
    """Counts of boolean matrices, in `jax.numpy`.

    Args:
        graph: Matrices of shape (..., n, n), directed or not.
    """

    xp: Any = jnp

    def __init__(self, graph: Array | np.ndarray) -> None:
        self.graph, self.shape = graph, graph.shape[:-1]

    @functools.cached_property
    def undirected(self) -> Array:
        """The matrices made symmetric."""
        return _symmetric(self.graph)

    def degrees(self) -> Array:
        """Each sample's neighbours."""
        return jnp.sum(self.undirected, axis=-1, dtype=jnp.int32)

    def out_and_in(self) -> tuple[Array, Array]:
        """Each sample's edges that leave it, and those that reach it. An undirected edge points forwards in time."""
        return _out_and_in(self.graph)

    def later_and_earlier(self) -> tuple[Array, Array]:
        """Each sample's neighbours on its right, and those on its left."""
        return _out_and_in(self.undirected)

    def triangles(self) -> Array:
        """The triangles at each sample."""
        return _triangles(self.undirected)

    def neighbour_sums(self, values: Array) -> Array:
        """For each sample, the sum of its neighbours' `values`."""
        return _neighbour_sums(self.undirected, values)

    def joined(self, lag: int) -> Array:
        """Whether each sample is joined to the one `lag` samples later, of shape (..., n - lag)."""
        return jnp.diagonal(self.graph, lag, -2, -1) | jnp.diagonal(self.graph, -lag, -2, -1)

    def edges_in_any(self, others: Sequence["MatrixTally"]) -> Array:
        """The pairs that are joined here or in any of `others`, of shape (...)."""
        union = functools.reduce(jnp.logical_or, [other.undirected for other in others], self.undirected)
        return jnp.sum(union, axis=(-2, -1), dtype=jnp.float32) / 2

    @staticmethod
    def histogram(values: Array, bins: int) -> Array:
        """How often each whole number below `bins` occurs along the last axis, of shape (..., bins)."""
        return _histogram(values, bins)

    @staticmethod
    def alike(values: Array) -> Array:
        """For each sample, the samples of its series that have the same value, itself included."""
        return _alike(values)


class ListTally:
    """Counts of edge lists, in NumPy. `MatrixTally` describes the methods."""

    xp: Any = np

    def __init__(self, graph: Edges) -> None:
        series, self.n = len(graph.offsets) - 1, graph.samples
        self.nodes, self.shape = series * self.n, (*np.empty(series).reshape(graph.batch).shape, self.n)
        self.senders, self.receivers = node_pairs(graph).T
        self.points_back = graph.directed == "top_to_bottom"

    @functools.cached_property
    def undirected(self) -> tuple[np.ndarray, np.ndarray]:
        """The earlier and the later node of each edge, sorted."""
        if not self.points_back:
            return self.senders, self.receivers
        earlier, later = np.minimum(self.senders, self.receivers), np.maximum(self.senders, self.receivers)
        order = np.lexsort((later, earlier))
        return earlier[order], later[order]

    def degrees(self) -> np.ndarray:
        """Each sample's neighbours."""
        return np.add(*self.out_and_in())

    def out_and_in(self) -> tuple[np.ndarray, np.ndarray]:
        """Each sample's edges that leave it, and those that reach it. An undirected edge points forwards in time."""
        return self._count(self.senders), self._count(self.receivers)

    def later_and_earlier(self) -> tuple[np.ndarray, np.ndarray]:
        """Each sample's neighbours on its right, and those on its left."""
        earlier, later = self.undirected
        return self._count(earlier), self._count(later)

    def triangles(self) -> np.ndarray:
        """The triangles at each sample."""
        from ppgjax.graphs.kernels.triangles import triangles  # Numba is slow to import, and training does without it.

        return triangles(*self.undirected, self.nodes).reshape(self.shape)

    def neighbour_sums(self, values: np.ndarray) -> np.ndarray:
        """For each sample, the sum of its neighbours' `values`."""
        values = values.reshape(-1)
        return self._count(self.senders, values[self.receivers]) + self._count(self.receivers, values[self.senders])

    def joined(self, lag: int) -> np.ndarray:
        """Whether each sample is joined to the one `lag` samples later, of shape (..., n - lag)."""
        earlier, later = self.undirected
        return self._count(earlier[later - earlier == lag])[..., : self.n - lag] > 0

    def edges_in_any(self, others: Sequence["ListTally"]) -> np.ndarray | np.integer:
        """The pairs that are joined here or in any of `others`, of shape (...)."""
        layers = [layer.undirected for layer in (self, *others)]
        codes = np.sort(np.concatenate([earlier * self.n + later % self.n for earlier, later in layers]), kind="stable")
        distinct = codes[np.diff(codes, prepend=-1) > 0]
        return self._count(distinct // self.n).sum(axis=-1)

    @staticmethod
    def histogram(values: np.ndarray, bins: int) -> np.ndarray:
        """How often each whole number below `bins` occurs along the last axis, of shape (..., bins)."""
        rows = values.reshape(-1, values.shape[-1])
        codes = rows + bins * np.arange(len(rows))[:, None]
        return np.bincount(codes.reshape(-1), minlength=bins * len(rows)).reshape(*values.shape[:-1], bins)

    @staticmethod
    def alike(values: np.ndarray) -> np.ndarray:
        """For each sample, the samples of its series that have the same value, itself included."""
        rows = values.reshape(-1, values.shape[-1])
        codes = rows + (rows.max(initial=0) + 1) * np.arange(len(rows))[:, None]
        _, places, counts = np.unique(codes, return_inverse=True, return_counts=True)
        return counts[places].reshape(values.shape)

    def _count(self, nodes: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(nodes, weights, minlength=self.nodes).reshape(self.shape)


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
