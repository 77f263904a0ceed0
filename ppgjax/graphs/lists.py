"""Graphs as lists of edges, on the host, and their export to other libraries."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import psutil
from jaxtyping import Array, Float, Int

from ppgjax.errors import InputError
from ppgjax.graphs import counts
from ppgjax.graphs.checks import Signals, checked, is_traced
from ppgjax.graphs.counts import CheckedTimes, Ticks, Times
from ppgjax.graphs.options import FORMULAS, PENETRATIONS, SIGNED, Options

BYTES_PER_EDGE = 20  # For a plain graph. Weights, directions and penetrations need up to five times as much.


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

    def to_scipy(self, series: int = 0) -> Any:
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

    def to_networkx(self, series: int = 0) -> Any:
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

        >>> edges([[1, 2], [4, 3]]).senders_receivers()
        (array([0, 1, 2, 3]), array([1, 0, 3, 2]), None)
        """
        nodes = node_pairs(self)
        if self.directed:
            return nodes[:, 0].copy(), nodes[:, 1].copy(), self.weights
        return nodes.flatten(), nodes[:, ::-1].flatten(), None if self.weights is None else self.weights.repeat(2)

    def _only(self, series: int) -> "Edges":
        series = range(len(self.offsets) - 1)[series]
        start, stop = self.offsets[series : series + 2]
        weights = None if self.weights is None else self.weights[start:stop]
        return Edges(self.pairs[start:stop], np.array([0, stop - start]), self.samples, weights, self.directed, ())


def edges(
    x: Signals,
    penetrable: int = 0,
    directed: str | None = None,
    weight: str | None = None,
    *,
    times: Times | None = None,
    horizontal: bool = False,
    min_weight: float | None = None,
    max_weight: float | None = None,
) -> Edges:
    """The visibility graph of each series along the last axis, as lists of edges. Runs on the host, for any length.

    Memory grows with the edges, and a result that would not fit is refused.

    Args:
        x: Signals of shape (..., n), without NaN or infinity.
        penetrable: How many samples may lie on or above a line of sight (Zhou et al. 2012).
        directed: `left_to_right`, or `top_to_bottom`, in which an edge between equal samples points to the right.
        weight: `slope`, `angle` (radians), `v_distance`, `h_distance`, any of those after `abs_`, `distance`,
            `sq_distance` or `num_penetrations`. Units are those of `x` and `times`.
        times: Rising time stamps in any unit, of shape (n,) or that of `x`. By default time is counted in samples.
        horizontal: Allow level lines of sight only. Such a graph changes with a trend, but not with `times`.
        min_weight: Keep only the edges whose weight is strictly above this.
        max_weight: Keep only the edges whose weight is strictly below this.

    Returns:
        The edges of all series.

    >>> edges([3, 1, 2, 3]).pairs.tolist()
    [[0, 1], [0, 2], [0, 3], [1, 2], [2, 3]]
    >>> edges([3, 1, 2, 3], penetrable=1, weight="num_penetrations", min_weight=0).pairs.tolist()
    [[1, 3]]
    """
    options = Options(horizontal, penetrable, directed, weight, min_weight, max_weight)
    x = checked(x)
    times = counts.checked_times(times, x.shape)
    if is_traced(x, times):
        raise InputError("vg.edges runs on the host; under jit or vmap use vg.adjacency")
    return build(x, times, options)


def build(x: Array | np.ndarray, times: CheckedTimes, options: Options) -> Edges:
    """`edges`, for arguments that have been checked."""
    graph, blockers = _undirected(x, times, options)
    if options.weight == PENETRATIONS:
        graph = replace(graph, weights=np.zeros(len(graph.pairs)) if blockers is None else blockers.astype(float))
    elif options.weight:
        graph = replace(graph, weights=FORMULAS[options.weight](np, *_rises_and_runs(graph, x, times)))
    if options.directed == "top_to_bottom":
        graph = _pointing_down(graph, counts.heights(x), signed=options.weight in SIGNED)
    if options.limited:
        graph = _keep(graph, options.within_limits(graph.weights))
    return replace(graph, directed=options.directed)


def node_pairs(graph: Edges) -> np.ndarray:
    """The pairs with their samples numbered through the whole batch.

    Returns:
        Int64 of shape (edges, 2), in which sample i of series k is `k * samples + i`. Do not write to it.
    """
    if len(graph.offsets) <= 2:
        return graph.pairs
    firsts = graph.samples * np.arange(len(graph.offsets) - 1)
    return graph.pairs + firsts.repeat(2 * np.diff(graph.offsets)).reshape(-1, 2)


def _undirected(x: Array | np.ndarray, times: CheckedTimes, options: Options) -> tuple[Edges, np.ndarray | None]:
    from ppgjax.graphs.kernels import edge_lists  # Numba is slow to import, and training does without it.

    n = x.shape[-1]
    if options.horizontal:
        # Numba would compile anew for an array that is strided or read-only.
        values, ticks = np.require(counts.heights(x).reshape(-1, n), requirements=["C", "W"]), None
    else:
        values, ticks = counts.on_host(x, times)
    room = psutil.virtual_memory().available
    most = room // (BYTES_PER_EDGE if options.plain and not options.weight else 5 * BYTES_PER_EDGE)
    if not (found := edge_lists.edge_lists(values, ticks, int(options.penetrable), most)):
        raise InputError(
            f"these graphs have over {most:,} edges, which is more than {room / 1e9:,.1f} GB of free memory can hold; "
            "cut the signal into shorter windows, or use horizontal=True"
        )
    return Edges(found.pairs, found.offsets, n, batch=x.shape[:-1]), found.blockers


def _rises_and_runs(graph: Edges, x: Array | np.ndarray, times: CheckedTimes) -> tuple[np.ndarray, np.ndarray]:
    i, j = node_pairs(graph).T
    values = counts.as_float64(x).reshape(-1)
    if times is None:
        return values[j] - values[i], (j - i).astype(float)
    stamps = np.asarray(times.counts) * np.asarray(times.unit) if isinstance(times, Ticks) else counts.as_float64(times)
    stamps = np.broadcast_to(stamps, x.shape).reshape(-1)
    return values[j] - values[i], stamps[j] - stamps[i]


def _pointing_down(graph: Edges, heights: np.ndarray, signed: bool) -> Edges:
    """Turn each rising edge round, and sort again."""
    i, j = node_pairs(graph).T
    heights = heights.reshape(-1)
    rising = heights[j] > heights[i]
    order = np.argsort(np.where(rising, j, i), kind="stable")
    pairs = np.where(rising[:, None], graph.pairs[:, ::-1], graph.pairs)[order]
    if graph.weights is None:
        return replace(graph, pairs=pairs)
    weights = np.where(rising, -graph.weights, graph.weights) if signed else graph.weights
    return replace(graph, pairs=pairs, weights=weights[order])


def _keep(graph: Edges, wanted: np.ndarray) -> Edges:
    kept = np.flatnonzero(wanted)
    weights = None if graph.weights is None else graph.weights[kept]
    return replace(graph, pairs=graph.pairs[kept], offsets=np.searchsorted(kept, graph.offsets), weights=weights)
