"""Graphs as matrices, on the device and under `jit`."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Shaped

from ppgjax.errors import InputError
from ppgjax.graphs import counts, lists
from ppgjax.graphs.checks import Signals, checked, is_traced
from ppgjax.graphs.counts import CheckedTimes, Ticks, Times
from ppgjax.graphs.kernels import blockers, visibility
from ppgjax.graphs.options import FORMULAS, PENETRATIONS, SIGNED, Options

Matrices = Shaped[Array | np.ndarray, "*batch n n"]

XLA_LENGTHS = range(65, 1024)  # On a CPU, the host's loops are quicker for shorter and for longer windows.
LIMIT_TOLERANCE = 2.0**-21  # XLA's float32 quotients are inexact, yet a weight that equals a limit must be dropped.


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

    Concrete floats go through `quantise`, and NaN or infinity is refused. Under `jit` or `vmap` the values cannot be
    seen: integers of up to 32 bits are exact; floats are rounded by at most 2**-30 of the window's largest magnitude,
    which keeps whole numbers below 2**30 exact; and a window with NaN or infinity gets a graph with no edges.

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
        Booleans with an empty diagonal. They are symmetric or, if directed, true at [from, to].

    >>> adjacency([3, 1, 2, 3]).astype(int).tolist()  # Sample 2 lies on the line from 1 to 3, and blocks it.
    [[0, 1, 1, 1], [1, 0, 1, 0], [1, 1, 0, 1], [1, 0, 1, 0]]
    """
    options = Options(horizontal, penetrable, directed, weight, min_weight, max_weight)
    x = checked(x, bytes_per_pair=1.25 if options.plain else 9.0)
    return _graphs(x, counts.checked_times(times, x.shape), options)


def weighted(
    x: Signals,
    weight: str = "slope",
    *,
    graph: Matrices | None = None,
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
    times = counts.checked_times(times, x.shape)
    if graph is not None:
        _check_given(graph, x.shape, options)
    elif is_traced(x, times):
        graph = _unlimited(x, times, options)
    elif options.plain and weight != PENETRATIONS:
        graph = _graphs(x, times, options)
    else:
        return _scattered(lists.build(x, times, options), x, weights=True)
    weights = _weights(graph, x, times, options)
    return jnp.where(options.within_limits(weights, LIMIT_TOLERANCE), weights, 0) if options.limited else weights


def _check_given(graph: Array | np.ndarray, shape: tuple[int, ...], options: Options) -> None:
    if graph.shape != (*shape, shape[-1]):
        raise InputError(f"graphs of shape {graph.shape} are not those of signals of shape {shape}; pass their own")
    if options.horizontal or options.penetrable or options.directed or options.weight == PENETRATIONS:
        raise InputError(
            f"horizontal, penetrable, directed and {PENETRATIONS} need the graph to be built here; leave out graph="
        )


def _graphs(x: Array | np.ndarray, times: CheckedTimes, options: Options) -> Array:
    if is_traced(x, times):
        graphs = _unlimited(x, times, options)
        if options.limited:
            return graphs & options.within_limits(_weights(graphs, x, times, options), LIMIT_TOLERANCE)
        return graphs
    if not options.plain:
        return _scattered(lists.build(x, times, options), x, weights=False)
    if options.horizontal:
        return visibility.horizontal(_placed_like(counts.ranks(x), x))
    return _plain_natural(x, times)


def _plain_natural(x: Array | np.ndarray, times: CheckedTimes) -> Array:
    """For values that can be seen: on the device, unless the host is quicker or they are too wide for int32."""
    values, ticks = counts.on_host(x, times)
    bits = int(values.max(initial=0)).bit_length()
    too_wide = bits > 32 or ticks.max(initial=0) >= 2**visibility.TIME_BITS
    if too_wide or (isinstance(x, np.ndarray) and jax.default_backend() == "cpu" and x.shape[-1] not in XLA_LENGTHS):
        from ppgjax.graphs.kernels import host_matrices  # Numba is slow to import, and training does without it.

        return _placed_like(host_matrices.matrices(values, ticks).reshape(*x.shape, x.shape[-1]), x)
    each_ticks = None if times is None else jnp.asarray(np.broadcast_to(ticks, values.shape).reshape(x.shape), "int32")
    return visibility.natural(_placed_like(counts.as_int32(values).reshape(x.shape), x), each_ticks, bits)


def _scattered(graph: lists.Edges, x: Array | np.ndarray, weights: bool) -> Array:
    """Lists of edges as matrices, of their weights or of booleans."""
    n = graph.samples
    senders, receivers, values = graph.senders_receivers()
    matrices = np.zeros((x.size, n), np.float32 if weights else bool)
    matrices[senders, receivers % n] = values if weights else True
    return _placed_like(matrices.reshape(*x.shape, n), x)


def _placed_like(values: np.ndarray, x: Array | np.ndarray) -> Array:
    sharding = x.sharding if isinstance(x, jax.Array) and x.committed else None
    return jax.device_put(values, sharding, may_alias=True)


def _unlimited(x: Array | np.ndarray, times: CheckedTimes, options: Options) -> Array:
    """The traced graphs, before any limit on weight."""
    i, j = visibility.pair_indices(x.shape)
    if options.penetrable:
        graphs = (_blockers(x, times, options) <= options.penetrable) & (i != j)
    elif options.horizontal:
        graphs = visibility.horizontal(_heights(x))
    else:
        graphs = visibility.natural(*counts.on_device(x, times))
    if options.directed == "left_to_right":
        graphs &= i < j
    elif options.directed == "top_to_bottom":
        heights = _heights(x)
        start, end = heights[..., :, None], heights[..., None, :]
        graphs &= (start > end) | ((start == end) & (i < j))
    if is_traced(x) and jnp.issubdtype(x.dtype, jnp.floating):
        graphs &= jnp.isfinite(x).all(axis=-1)[..., None, None]
    return graphs


def _blockers(x: Array | np.ndarray, times: CheckedTimes, options: Options) -> Array:
    if options.horizontal:
        return blockers.horizontal(_heights(x))
    return blockers.natural(*counts.on_device(x, times), int(options.penetrable))


def _heights(x: Array | np.ndarray) -> Array:
    return jnp.asarray(x if is_traced(x) else counts.ranks(x))


def _weights(graph: Array | np.ndarray, x: Array | np.ndarray, times: CheckedTimes, options: Options) -> Array:
    if options.weight == PENETRATIONS:
        return jnp.where(graph, _blockers(x, times, options), 0).astype(jnp.float32)
    if isinstance(times, Ticks):
        return _weigh(graph, _two_floats(x), _two_floats(times.counts), times.unit, options.weight)
    stamps = np.arange(x.shape[-1]) if times is None else times
    return _weigh(graph, _two_floats(x), _two_floats(stamps), None, options.weight)


@functools.partial(jax.jit, static_argnames="weight")
def _weigh(graph: Array, x: tuple, times: tuple, unit: Any, weight: str) -> Array:
    rise, run = _differences(x, graph.shape), _differences(times, graph.shape)
    if unit is not None:
        run = run * jnp.broadcast_to(unit[..., None], graph.shape)
    # The diagonal gets a run of 1: a NaN there would be masked in the result, but not in its gradient.
    weights = FORMULAS[weight](jnp, rise * jnp.sign(run), jnp.where(run == 0, 1, jnp.abs(run)))
    if weight in SIGNED:
        points_back = (run < 0) & (graph.mT == 0)
        weights = jnp.where(points_back, -weights, weights)
    return jnp.where(graph, weights, 0).astype(jnp.float32)


def _differences(parts: tuple, shape: tuple[int, ...]) -> Array:
    """Entry [i, j] is value j less value i, of values that are the sum of some parts."""
    return jnp.broadcast_to(sum(part[..., None, :] - part[..., :, None] for part in parts), shape)


def _two_floats(x: Array | np.ndarray) -> tuple:
    """Float32 parts that add up to `x` less an offset, so that small differences of large values survive."""
    if is_traced(x) and jnp.issubdtype(x.dtype, jnp.floating):
        return (x.astype(jnp.promote_types(x.dtype, jnp.float32)),)
    if is_traced(x):
        low = x % 64
        return (x - low).astype(jnp.float32), low.astype(jnp.float32)
    x = counts.as_float64(x)
    x = x - x[..., :1]
    return x.astype(np.float32), (x - x.astype(np.float32)).astype(np.float32)
