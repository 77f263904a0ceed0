"""Graphs as lists of edges, and their export to other libraries."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ppgjax.errors import InputError

if TYPE_CHECKING:
    import networkx
    import scipy.sparse
    from jaxtyping import Float, Int


@dataclass(frozen=True, eq=False)
class Edges:
    """The edges of some series of equal length.

    Attributes:
        pairs: Sample numbers, sorted within each series: (i, j) with i < j or, if directed, (from, to).
        offsets: Series k, counted through the flattened batch, has the pairs from `offsets[k]` to `offsets[k + 1]`.
        samples: The length of each series.
        weights: A float64 for each pair, or None.
        directed: None, `left_to_right` or `top_to_bottom`.
        batch: The shape of the signals without their last axis, which measures give their results.
    """

    pairs: Int[np.ndarray, "edges 2"]
    offsets: Int[np.ndarray, " bounds"]
    samples: int
    weights: Float[np.ndarray, " edges"] | None = None
    directed: str | None = None
    batch: tuple[int, ...] = (-1,)

    def __repr__(self) -> str:
        form = f"{self.directed or 'undirected'}, {'unweighted' if self.weights is None else 'weighted'}"
        return f"<Edges: {len(self.pairs):,} in {len(self.offsets) - 1:,} series of {self.samples:,} samples, {form}>"

    def to_scipy(self, series: int = 0) -> scipy.sparse.csr_array:
        """One series' graph as a sparse matrix.

        Args:
            series: Its place in the flattened batch.

        Returns:
            A `scipy.sparse.csr_array` of the weights, or of ones. It is symmetric unless the graph is directed.
        """
        import scipy.sparse

        senders, receivers, weights = self._only(series).senders_receivers()
        values = np.ones(len(senders), np.int32) if weights is None else weights
        return scipy.sparse.csr_array((values, (senders, receivers)), (self.samples, self.samples))

    def to_networkx(self, series: int = 0) -> networkx.Graph:
        """One series' graph for networkx, which must be installed.

        Args:
            series: Its place in the flattened batch.

        Returns:
            A `networkx.Graph` or `DiGraph` with a node for every sample. Weights are in the attribute `weight`.
        """
        try:
            import networkx
        except ImportError:
            raise InputError("to_networkx needs networkx; install it with `pip install networkx`") from None

        one, graph = self._only(series), networkx.DiGraph() if self.directed else networkx.Graph()
        graph.add_nodes_from(range(self.samples))
        if one.weights is None:
            graph.add_edges_from(one.pairs.tolist())
        else:
            graph.add_weighted_edges_from(zip(*one.pairs.T.tolist(), one.weights.tolist(), strict=True))
        return graph

    def senders_receivers(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """The whole batch as one graph, in the form that graph networks take.

        Sample i of series k is node `k * samples + i`, so `x.reshape(-1)` holds the nodes' values. An undirected edge
        appears twice in a row, once in each direction.

        Returns:
            Each edge's sending node, its receiving node, and its weight. The last is None without weights.

        >>> from ppgjax import vg
        >>> vg.edges([[1, 2], [4, 3]]).senders_receivers()
        (array([0, 1, 2, 3]), array([1, 0, 3, 2]), None)
        """
        nodes = node_pairs(self)
        if self.directed:
            return nodes[:, 0].copy(), nodes[:, 1].copy(), self.weights
        return nodes.flatten(), nodes[:, ::-1].flatten(), None if self.weights is None else self.weights.repeat(2)

    def _only(self, series: int) -> Edges:
        series = range(len(self.offsets) - 1)[series]
        start, stop = self.offsets[series : series + 2]
        weights = None if self.weights is None else self.weights[start:stop]
        return Edges(self.pairs[start:stop], np.array([0, stop - start]), self.samples, weights, self.directed, ())


def node_pairs(graph: Edges) -> np.ndarray:
    """The pairs, with sample i of series k numbered `k * samples + i`. Do not write to the result."""
    if len(graph.offsets) <= 2:
        return graph.pairs
    firsts = graph.samples * np.arange(len(graph.offsets) - 1)
    return graph.pairs + firsts.repeat(2 * np.diff(graph.offsets)).reshape(-1, 2)
