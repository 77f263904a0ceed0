"""Visibility graphs of batches of signals (Lacasa et al. 2008; horizontal graphs: Luque et al. 2009), and measures.

Two samples are joined if every sample between them lies strictly below the line from one to the other, so collinear
samples block the view. Sensors give whole counts, which makes such ties common and rounding fatal: the graphs are
therefore decided in integers. `quantise` finds the integers on the host, to pass into a compiled function.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ppgjax.errors import InputError
from ppgjax.graphs import routes
from ppgjax.graphs.checks import Signals, check_memory, checked, is_traced
from ppgjax.graphs.counts import Ticks, Times, checked_times, quantise, quantise_times
from ppgjax.graphs.edges import Edges
from ppgjax.graphs.host import lists
from ppgjax.graphs.measures import (
    assortativity,
    clustering,
    degree_distribution,
    degrees,
    edge_overlap,
    irreversibility,
    motifs,
    mutual_information,
)
from ppgjax.graphs.options import PENETRATIONS, Options

if TYPE_CHECKING:
    from jaxtyping import Array, Bool, Float

__all__ = [
    "Edges",
    "Ticks",
    "adjacency",
    "assortativity",
    "clustering",
    "degree_distribution",
    "degrees",
    "edge_overlap",
    "edges",
    "irreversibility",
    "motifs",
    "mutual_information",
    "quantise",
    "quantise_times",
    "rgb",
    "weighted",
]


def adjacency(
    x: Signals,
    penetrable: int = 0,
    directed: str | None = None,
    *,
    times: Times | None = None,
    horizontal: bool = False,
    weight: str | None = None,
    min_weight: float | None = None,
    max_weight: float | None = None,
) -> Bool[Array, "*batch n n"]:
    """The visibility graph of each window along the last axis, as a matrix.

    Concrete floats go through `quantise`, and NaN or infinity is refused. Under `jit` or `vmap`, integers of up to 32
    bits are exact, and so are counts of up to 14 bits that were scaled to float32. Other floats are rounded by at most
    2**-30 of the window's largest magnitude, and a window with NaN or infinity gets a graph with no edges.

    Args:
        x: Signals of shape (..., n).
        penetrable: How many samples may lie on or above a line of sight (Zhou et al. 2012).
        directed: `left_to_right`, or `top_to_bottom`, in which an edge between equal samples points to the right.
        times: Rising time stamps in any unit, of shape (n,) or that of `x`. Evenly spaced if left out. Pass them into
            a compiled function as `quantise_times(times)`.
        horizontal: Allow level lines of sight only. Such a graph ignores `times`, and changes with a trend.
        weight: The weight that the next two limit, named as for `edges`.
        min_weight: Keep only the edges whose weight is strictly above this.
        max_weight: Keep only the edges whose weight is strictly below this.

    Returns:
        A JAX array of booleans with an empty diagonal. They are symmetric or, if directed, true at [from, to].

    >>> adjacency([3, 1, 2, 3]).astype(int).tolist()  # Sample 2 lies on the line from 1 to 3, and blocks it.
    [[0, 1, 1, 1], [1, 0, 1, 0], [1, 1, 0, 1], [1, 0, 1, 0]]
    """
    options = Options(horizontal, penetrable, directed, weight, min_weight, max_weight)
    x = checked(x, bytes_per_pair=1.25 if options.plain else 9.0)
    return routes.adjacency(x, checked_times(times, x.shape), options)


def weighted(
    x: Signals,
    weight: str = "slope",
    *,
    graph: Array | np.ndarray | None = None,
    times: Times | None = None,
    horizontal: bool = False,
    penetrable: int = 0,
    directed: str | None = None,
    min_weight: float | None = None,
    max_weight: float | None = None,
) -> Float[Array, "*batch n n"]:
    """A graph with a weight on each edge.

    Args:
        x: Signals of shape (..., n). Unlike the graph, the weights depend on their scale.
        weight: Named as for `edges`.
        graph: The edges to weigh, such as `adjacency(quantise(x))`. By default those of `x`.
        times: As for `adjacency`. By default time is counted in samples.
        horizontal: As for `adjacency`, unless a graph is given.
        penetrable: Likewise.
        directed: Likewise.
        min_weight: Keep only the edges whose weight is strictly above this.
        max_weight: Keep only the edges whose weight is strictly below this.

    Returns:
        Float32 weights, and 0 where there is no edge. An undirected edge is weighed forwards in time, in both places.

    >>> weighted([3, 1, 2], "slope")[0].tolist()
    [0.0, -2.0, -0.5]
    """
    options = Options(horizontal, penetrable, directed, str(weight), min_weight, max_weight)
    x = checked(x, bytes_per_pair=5.25 if options.plain else 13.0)
    if graph is not None:
        _check_given(graph, x.shape, options)
    return routes.weighted(graph, x, checked_times(times, x.shape), options)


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
    times = checked_times(times, x.shape)
    if is_traced(x, times):
        raise InputError("vg.edges runs on the host; under jit or vmap use vg.adjacency")
    return lists.build(np.asarray(x), times, options)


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

    >>> graph = adjacency([3, 1, 2])
    >>> rgb(graph, graph, weighted([3, 1, 2], "slope"))[0, 2].tolist()
    [1.0, 1.0, 0.25]
    """
    shapes = [graph.shape for graph in (red, green, blue)]
    if len(set(shapes)) > 1 or red.ndim < 2 or red.shape[-1] != red.shape[-2]:
        raise InputError(f"an image needs three graphs of one shape (..., n, n), not {shapes}; cut the signals alike")
    check_memory(red.shape[:-1], bytes_per_pair=12.0)
    return routes.rgb(red, green, blue)


def _check_given(graph: Array | np.ndarray, shape: tuple[int, ...], options: Options) -> None:
    if graph.shape != (*shape, shape[-1]):
        raise InputError(f"graph= has shape {graph.shape}, but the signals have {shape}; pass these signals' graphs")
    if options.horizontal or options.penetrable or options.directed or options.weight == PENETRATIONS:
        raise InputError(
            f"horizontal, penetrable, directed and {PENETRATIONS} need the graph to be built here; leave out graph="
        )
