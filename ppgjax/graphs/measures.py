"""Measures of graphs. Matrices give JAX arrays, also under `jit`, and `Edges` give NumPy arrays."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ppgjax.errors import InputError, choose
from ppgjax.graphs import routes
from ppgjax.graphs.checks import is_jax
from ppgjax.graphs.edges import Edges
from ppgjax.graphs.host.edge_counts import ListCounts

if TYPE_CHECKING:
    from jax import Array

Graph: TypeAlias = "Array | np.ndarray | Edges"
Result: TypeAlias = "Array | np.ndarray | np.floating"

MOTIF_SIZES = range(3, 7)  # Seven samples would have 32,768 motifs.
PRIOR_COUNT = 0.5


def degrees(graph: Graph, direction: str | None = None) -> Array | np.ndarray:
    """How many samples each sample is joined to.

    Args:
        graph: Boolean matrices from `adjacency`, or `Edges`.
        direction: `out` or `in` counts only the edges that leave or reach a sample. An undirected edge is taken to
            point forwards in time.

    Returns:
        Whole numbers of shape (..., n).

    >>> from ppgjax import vg
    >>> vg.degrees(vg.edges([3, 1, 2, 3])), vg.degrees(vg.edges([3, 1, 2, 3]), "in")
    (array([3, 2, 3, 2]), array([0, 1, 2, 2]))
    """
    [counts] = _counts(graph)
    return counts.result(_degrees(counts, direction))


def degree_distribution(graph: Graph, direction: str | None = None) -> Array | np.ndarray:
    """The share of the samples that has each degree.

    Args:
        graph: Boolean matrices from `adjacency`, or `Edges`.
        direction: As for `degrees`.

    Returns:
        Shares of shape (..., n), for the degrees from 0 to n - 1.

    >>> from ppgjax import vg
    >>> vg.degree_distribution(vg.edges([3, 1, 2, 3])).tolist()
    [0.0, 0.0, 0.5, 0.5]
    """
    [counts] = _counts(graph)
    n = counts.shape[-1]
    return counts.result(counts.histogram(_degrees(counts, direction), n) / n)


def clustering(graph: Graph) -> Array | np.ndarray:
    """For each sample, the share of its pairs of neighbours that are joined themselves. Direction is ignored.

    Args:
        graph: Boolean matrices from `adjacency`, or `Edges`.

    Returns:
        Shares of shape (..., n), which are 0 for a sample with under two neighbours.

    >>> from ppgjax import vg
    >>> vg.clustering(vg.edges([3, 1, 2, 3])).round(2).tolist()
    [0.67, 1.0, 0.67, 1.0]
    """
    [counts] = _counts(graph)
    k = counts.degrees()
    return counts.result(counts.triangles() / counts.xp.maximum(k * (k - 1.0) / 2, 1))


def assortativity(graph: Graph) -> Result:
    """Pearson's correlation between the degrees at the two ends of an edge. Direction is ignored.

    Args:
        graph: Boolean matrices from `adjacency`, or `Edges`.

    Returns:
        A number from -1 to 1 for each series, or NaN if all ends have one degree.

    >>> from ppgjax import vg
    >>> print(vg.assortativity(vg.edges([3, 1, 2, 3])).round(2))
    -0.67
    """
    [counts] = _counts(graph)
    xp, k = counts.xp, counts.degrees() * 1.0
    # A sample of degree k is the end of k edges, and so counts k times.
    centred = k - (k * k).sum(axis=-1, keepdims=True) / xp.maximum(k.sum(axis=-1, keepdims=True), 1)
    covariance, variance = (centred * counts.neighbour_sums(centred)).sum(axis=-1), (k * centred**2).sum(axis=-1)
    varied = ((k > 0) & (k < k.max(axis=-1, keepdims=True))).any(axis=-1)
    return counts.result(covariance / xp.where(varied, variance, xp.nan))


def irreversibility(graph: Graph) -> Result:
    """How far a series differs from itself reversed in time (Lacasa et al. 2012, who use horizontal graphs).

    It is the Kullback-Leibler divergence of the out-degrees' distribution from the in-degrees', with every edge
    pointing forwards in time. To keep it finite, half a sample is added in both to each degree that occurs in either.

    Args:
        graph: Boolean matrices from `adjacency`, or `Edges`.

    Returns:
        Nats for each series. For a reversible process they fall towards 0 as the series grows.

    >>> from ppgjax import vg
    >>> print(vg.irreversibility(vg.edges([3, 1, 2, 1, 3])))  # The same backwards.
    0.0
    """
    [counts] = _counts(graph)
    forwards, backwards = (counts.histogram(k, counts.shape[-1]) for k in counts.later_and_earlier())
    p, q = forwards + PRIOR_COUNT, backwards + PRIOR_COUNT
    weights = p * (forwards + backwards > 0)
    return counts.result((weights * counts.xp.log(p / q)).sum(axis=-1) / weights.sum(axis=-1))


def motifs(graph: Graph, size: int = 4) -> Array | np.ndarray:
    """How often each pattern of edges occurs among consecutive samples (Iacovacci and Lacasa 2016).

    A pattern's number has a bit for each pair that is not adjacent in time, the closer and then the earlier pairs in
    the lower bits. Among four samples, the edge (0, 2) adds 1, (1, 3) adds 2 and (0, 3) adds 4.

    Args:
        graph: Boolean matrices from `adjacency`, or `Edges`. Direction is ignored.
        size: The samples in a motif, from 3 to 6.

    Returns:
        Shares that add up to 1, of shape (..., patterns): 2, 8, 64 or 1,024 of them.

    >>> from ppgjax import vg
    >>> vg.motifs(vg.edges([3, 1, 2, 3])).tolist()
    [0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0]
    """
    [counts] = _counts(graph)
    n = counts.shape[-1]
    if size not in MOTIF_SIZES or size > n:
        raise InputError(f"a motif of {size} samples cannot be counted; give a size from 3 to 6, and at most {n}")
    places, patterns, bit = n - size + 1, counts.xp.zeros((), int), 1
    for lag in range(2, size):
        joined = counts.joined(lag)
        for start in range(size - lag):
            patterns = patterns + bit * joined[..., start : start + places]
            bit *= 2
    return counts.result(counts.histogram(patterns, bit) / places)


def edge_overlap(*graphs: Graph) -> Result:
    """The mean share of the channels that have an edge, over the edges that any has (Lacasa et al. 2015).

    Args:
        *graphs: The graphs of two or more channels, of one shape and form. Direction is ignored.

    Returns:
        For each series, a number from 1 / channels (no edge is shared) to 1 (all are), or NaN if there is no edge.

    >>> from ppgjax import vg
    >>> print(vg.edge_overlap(vg.edges([3, 1, 2]), vg.edges([1, 3, 2])).round(2))
    0.83
    """
    if len(graphs) < 2:
        raise InputError("the overlap needs two or more graphs; pass each channel's as an argument of its own")
    first, *others = layers = _counts(*graphs)
    in_each = sum(layer.degrees().sum(axis=-1) / 2 for layer in layers)
    in_any = first.edges_in_any(others)
    return first.result(in_each / first.xp.where(in_any > 0, len(layers) * in_any, np.nan))


def mutual_information(first: Graph, second: Graph) -> Result:
    """What a sample's degree in one channel says of its degree in another (Lacasa et al. 2015).

    It is computed from the plain frequencies, so short series of unrelated channels score well above 0.

    Args:
        first: Boolean matrices from `adjacency`, or `Edges`.
        second: The graphs of another channel, of the same shape and form.

    Returns:
        Nats for each series.

    >>> from ppgjax import vg
    >>> graph = vg.edges([3, 1, 2, 3])
    >>> print(vg.mutual_information(graph, graph).round(2))  # Two degrees, equally common: log 2.
    0.69
    """
    counts, other = _counts(first, second)
    n, a, b = counts.shape[-1], counts.degrees(), other.degrees()
    return counts.result(counts.xp.log(n / counts.alike(a) * counts.alike(a * n + b) / counts.alike(b)).mean(axis=-1))


def _degrees(counts: Any, direction: str | None) -> Any:
    if direction is None:
        return counts.degrees()
    side = choose({"out": 0, "in": 1}, direction, "direction of degree")
    return counts.out_and_in()[side]


def _counts(*graphs: Graph) -> list[Any]:
    """The counts of edges and triangles of each graph. The graphs must have one form and one shape."""
    if listed := [ListCounts(graph) for graph in graphs if isinstance(graph, Edges)]:
        if len(listed) < len(graphs):
            raise InputError("some graphs are matrices and some are edge lists; make all with one function")
        layers: list[Any] = listed
    else:
        layers = routes.edge_counts(*map(_checked_matrices, graphs))
    if len(layers) > 1 and len(shapes := {layer.shape for layer in layers}) > 1:
        raise InputError(f"the graphs are of signals of shapes {sorted(shapes)}; cut the channels alike")
    return layers


def _checked_matrices(graph: Any) -> Array | np.ndarray:
    # A weighted matrix will not do: a level edge has slope 0, and would be missed.
    if not (isinstance(graph, np.ndarray) or is_jax(graph)) or graph.dtype != bool:
        given = getattr(graph, "dtype", type(graph).__name__)
        raise InputError(f"measures need a boolean graph, not {given}; pass the result of vg.adjacency or vg.edges")
    if graph.ndim < 2 or graph.shape[-1] != graph.shape[-2]:
        raise InputError(f"a graph has shape (..., n, n), not {graph.shape}; pass the result of vg.adjacency")
    return graph
