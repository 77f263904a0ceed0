"""Every kind of graph as a list of edges: the kernel's pairs, then their weights, directions and limits."""

from dataclasses import replace

import numpy as np

from ppgjax.errors import InputError
from ppgjax.graphs import counts
from ppgjax.graphs.checks import SURELY_FREE, free_memory
from ppgjax.graphs.counts import CheckedTimes, Ticks
from ppgjax.graphs.edges import Edges, node_pairs
from ppgjax.graphs.host import visibility
from ppgjax.graphs.host.loops import Loop, as_rows
from ppgjax.graphs.options import FORMULAS, PENETRATIONS, SIGNED, Options

BYTES_PER_EDGE = 20  # For a plain graph. Weights, directions and penetrations need up to five times as much.


def build(x: np.ndarray, times: CheckedTimes, options: Options) -> Edges:
    """`vg.edges`, for arguments that have been checked."""
    pairs, offsets, blockers = _undirected(x, times, options)
    weights: np.ndarray | None = None
    if options.weight == PENETRATIONS:
        weights = np.zeros(len(pairs)) if blockers is None else blockers.astype(float)
    elif options.weight:
        weights = weigh(pairs, offsets, x, times, options.weight)
    graph = Edges(pairs, offsets, x.shape[-1], weights, options.directed, x.shape[:-1])
    if options.directed == "top_to_bottom":
        graph = _pointing_down(graph, counts.heights(x), signed=options.weight in SIGNED)
    if options.limited and graph.weights is not None:
        kept = np.flatnonzero(options.within_limits(graph.weights))
        offsets = np.searchsorted(kept, graph.offsets)
        graph = replace(graph, pairs=graph.pairs[kept], offsets=offsets, weights=graph.weights[kept])
    return graph


def weigh(pairs: np.ndarray, offsets: np.ndarray, x: np.ndarray, times: CheckedTimes, weight: str) -> np.ndarray:
    """The weight of each pair, measured from its earlier sample to its later."""
    if isinstance(times, Ticks):
        stamps = np.asarray(times.counts) * np.asarray(times.unit)
    else:
        stamps = np.arange(x.shape[-1]) * 1.0 if times is None else counts.as_float64(times)
    rises, runs = np.empty(len(pairs)), np.empty(len(pairs))
    _rises_and_runs(pairs, offsets, as_rows(counts.as_float64(x), float), as_rows(stamps, float), rises, runs)
    return FORMULAS[weight](np, rises, runs)


def _undirected(x: np.ndarray, times: CheckedTimes, options: Options) -> visibility.Found:
    if options.horizontal:
        values, ticks = as_rows(counts.heights(x), float), None
    else:
        values, ticks, _ = counts.on_host(x, times)
    bytes_per_edge = BYTES_PER_EDGE if options.plain and not options.weight else 5 * BYTES_PER_EDGE
    at_worst = bytes_per_edge * x.size * x.shape[-1] // 2
    room = at_worst if at_worst < SURELY_FREE else free_memory()
    most = room // bytes_per_edge
    if not (found := visibility.edge_lists(values, ticks, int(options.penetrable), most)):
        raise InputError(
            f"these graphs have over {most:,} edges, which is more than {room / 1e9:,.1f} GB of free memory can hold; "
            "cut the signal into shorter windows, or use horizontal=True"
        )
    return found


@Loop
def _rises_and_runs(
    pairs: np.ndarray, offsets: np.ndarray, rows: np.ndarray, times: np.ndarray, rises: np.ndarray, runs: np.ndarray
) -> None:
    for row in range(len(rows)):
        y, t = rows[row], times[row % len(times)]
        for edge in range(offsets[row], offsets[row + 1]):
            i, j = min(pairs[edge, 0], pairs[edge, 1]), max(pairs[edge, 0], pairs[edge, 1])
            rises[edge], runs[edge] = y[j] - y[i], t[j] - t[i]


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
