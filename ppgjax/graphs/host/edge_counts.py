"""The few counts of edges and triangles from which every measure follows.

Results have the shape (..., n) unless a method says otherwise, and only `out_and_in` heeds the direction of an edge.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ppgjax.graphs.edges import Edges, node_pairs
from ppgjax.graphs.host import matrices
from ppgjax.graphs.host.loops import Loop


class ListCounts:
    """Counts of edge lists, in NumPy."""

    xp: Any = np

    def __init__(self, graph: Edges) -> None:
        self.edges, self.n = graph, graph.samples
        self.shape = (*graph.offsets[1:].reshape(graph.batch).shape, self.n)

    @functools.cached_property
    def arrows(self) -> np.ndarray:
        """The node that each edge leaves and the node that it reaches, numbered through the batch: (2, edges)."""
        return node_pairs(self.edges).T

    @functools.cached_property
    def undirected(self) -> tuple[np.ndarray, np.ndarray]:
        """The earlier and the later node of each edge, sorted."""
        senders, receivers = self.arrows
        if self.edges.directed != "top_to_bottom":
            return senders, receivers
        earlier, later = np.minimum(senders, receivers), np.maximum(senders, receivers)
        order = np.lexsort((later, earlier))
        return earlier[order], later[order]

    def degrees(self) -> np.ndarray:
        degrees = np.zeros(self.shape, np.int64)
        _count_ends(self.edges.pairs, self.edges.offsets, degrees.reshape(-1, self.n))
        return degrees

    def out_and_in(self) -> tuple[np.ndarray, np.ndarray]:
        """How many edges leave each sample, and how many reach it. An undirected edge points forwards in time."""
        senders, receivers = self.arrows
        return self._count(senders), self._count(receivers)

    def later_and_earlier(self) -> tuple[np.ndarray, np.ndarray]:
        """How many neighbours each sample has on its right, and how many on its left."""
        earlier, later = self.undirected
        return self._count(earlier), self._count(later)

    def triangles(self) -> np.ndarray:
        (earlier, later), nodes = self.undirected, math.prod(self.shape)
        starts, counts = np.append(0, self._count(earlier).cumsum()), np.zeros(nodes, np.int64)
        _count_triangles(starts, later.astype(np.uint32), np.zeros(nodes, np.uint8), counts)
        return counts.reshape(self.shape)

    def neighbour_sums(self, values: np.ndarray) -> np.ndarray:
        """For each sample, the sum of its neighbours' `values`."""
        values, (senders, receivers) = values.reshape(-1), self.arrows
        return self._count(senders, values[receivers]) + self._count(receivers, values[senders])

    def joined(self, lag: int) -> np.ndarray:
        """Whether each sample is joined to the one `lag` samples later, of shape (..., n - lag)."""
        earlier, later = self.undirected
        return self._count(earlier[later - earlier == lag])[..., : self.n - lag] > 0

    def edges_in_any(self, others: Sequence["ListCounts"]) -> np.ndarray | np.integer:
        """How many pairs are joined here or in any of `others`, of shape (...)."""
        layers = [layer.undirected for layer in (self, *others)]
        codes = np.sort(np.concatenate([earlier * self.n + later % self.n for earlier, later in layers]), kind="stable")
        distinct = codes[np.diff(codes, prepend=-1) > 0]
        return self._count(distinct // self.n).sum(axis=-1)

    def result(self, values: Any) -> Any:
        """A measure in the form that the caller gets."""
        return values

    @staticmethod
    def histogram(values: np.ndarray, bins: int) -> np.ndarray:
        """How often each whole number below `bins` occurs along the last axis, of shape (..., bins)."""
        rows = values.reshape(-1, values.shape[-1])
        codes = rows + bins * np.arange(len(rows))[:, None]
        return np.bincount(codes.reshape(-1), minlength=bins * len(rows)).reshape(*values.shape[:-1], bins)

    @staticmethod
    def alike(values: np.ndarray) -> np.ndarray:
        """For each sample, how many samples of its series have the same value, itself included."""
        rows = values.reshape(-1, values.shape[-1])
        codes = rows + (rows.max(initial=0) + 1) * np.arange(len(rows))[:, None]
        _, places, counts = np.unique(codes, return_inverse=True, return_counts=True)
        return counts[places].reshape(values.shape)

    def _count(self, nodes: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(nodes, weights, minlength=math.prod(self.shape)).reshape(self.shape)


class MatrixCounts(ListCounts):
    """Counts of boolean matrices, from their lists of edges. `place` turns each result into a JAX array."""

    def __init__(self, graph: np.ndarray, place: Callable[[np.ndarray], Any]) -> None:
        self.graph, self.place, self.n, self.shape = graph, place, graph.shape[-1], graph.shape[:-1]

    @functools.cached_property
    def edges(self) -> Edges:  # type: ignore[override]
        return matrices.to_edges(self.graph)

    def joined(self, lag: int) -> np.ndarray:
        return self.graph.diagonal(lag, -2, -1) | self.graph.diagonal(-lag, -2, -1)

    def result(self, values: Any) -> Any:
        return self.place(values)


@Loop
def _count_ends(pairs: np.ndarray, offsets: np.ndarray, degrees: np.ndarray) -> None:
    for series in range(len(degrees)):
        own = pairs[offsets[series] : offsets[series + 1]]
        for edge in range(len(own)):
            i, j = np.uint64(own[edge, 0]), np.uint64(own[edge, 1])
            if max(i, j) >= degrees.shape[1]:  # Numba checks no index, and users can make `Edges` of their own.
                raise IndexError("an edge names a sample that its series does not have")
            degrees[series, i] += 1
            degrees[series, j] += 1


@Loop
def _count_triangles(starts: np.ndarray, later: np.ndarray, marked: np.ndarray, counts: np.ndarray) -> None:
    """Each triangle i < j < k is met once: mark the later neighbours of i, and look for marks among those of j."""
    for i in range(len(counts)):
        own = later[starts[i] : starts[i + 1]]
        for k in own:
            marked[k] = 1
        for j in own:
            found, last = 0, own[-1]
            for place in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):  # Unsigned indices are quicker.
                k = later[place]
                if k > last:
                    break
                counts[k] += marked[k]
                found += marked[k]
            counts[i] += found
            counts[j] += found
        for k in own:
            marked[k] = 0
