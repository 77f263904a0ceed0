"""Every kind of graph as matrices: the kernel's graphs, then their directions, weights and limits."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ppgjax.graphs.checks import is_traced
from ppgjax.graphs.counts import CheckedTimes, Ticks, as_float64
from ppgjax.graphs.device import counts, penetrable, visibility
from ppgjax.graphs.options import FORMULAS, PENETRATIONS, SIGNED, Options, brightness

LIMIT_TOLERANCE = 2.0**-21  # XLA's float32 quotients are inexact, yet a weight that equals a limit must be dropped.


def adjacency(x: Array | np.ndarray, times: CheckedTimes, options: Options) -> Array:
    found = _unlimited(x, times, options)
    if options.limited:
        return found & options.within_limits(_weights(found, x, times, options), LIMIT_TOLERANCE)
    return found


def weighted(graph: Array | np.ndarray | None, x: Array | np.ndarray, times: CheckedTimes, options: Options) -> Array:
    found = _weights(_unlimited(x, times, options) if graph is None else graph, x, times, options)
    return jnp.where(options.within_limits(found, LIMIT_TOLERANCE), found, 0) if options.limited else found


@jax.jit
def rgb(*graphs: Array) -> Array:
    # Stacked as planes: XLA then never interleaves the channels for a network that reads them a plane at a time.
    planes = jnp.stack([brightness(jnp, graph) for graph in graphs], axis=-3)
    return jnp.moveaxis(planes, -3, -1).astype(jnp.float32)


def _unlimited(x: Array | np.ndarray, times: CheckedTimes, options: Options) -> Array:
    """The graphs, before any limit on weight."""
    i, j = visibility.pair_indices(x.shape)
    if options.penetrable:
        graphs = (_blockers(x, times, options) <= options.penetrable) & (i != j)
    elif options.horizontal:
        graphs = visibility.horizontal(counts.heights(x))
    else:
        graphs = visibility.natural(*counts.as_int32(x, times))
    if options.directed == "left_to_right":
        graphs &= i < j
    elif options.directed == "top_to_bottom":
        heights = counts.heights(x)
        start, end = heights[..., :, None], heights[..., None, :]
        graphs &= (start > end) | ((start == end) & (i < j))
    if is_traced(x) and jnp.issubdtype(x.dtype, jnp.floating):
        graphs &= jnp.isfinite(x).all(axis=-1)[..., None, None]
    return graphs


def _blockers(x: Array | np.ndarray, times: CheckedTimes, options: Options) -> Array:
    if options.horizontal:
        return penetrable.horizontal(counts.heights(x))
    return penetrable.natural(*counts.as_int32(x, times), int(options.penetrable))


def _weights(graph: Array | np.ndarray, x: Array | np.ndarray, times: CheckedTimes, options: Options) -> Array:
    if options.weight == PENETRATIONS:
        return jnp.where(graph, _blockers(x, times, options), 0).astype(jnp.float32)
    if isinstance(times, Ticks):
        return _weigh(graph, _two_floats(x), _two_floats(times.counts), times.unit, options.weight)
    stamps = np.arange(x.shape[-1]) if times is None else times
    return _weigh(graph, _two_floats(x), _two_floats(stamps), None, options.weight)


@functools.partial(jax.jit, static_argnames="weight")
def _weigh(graph: Array, x: tuple, times: tuple, unit: Array | None, weight: str) -> Array:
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
    """Entry [i, j] is value j minus value i. The values come in parts that add up to them."""
    return jnp.broadcast_to(sum(part[..., None, :] - part[..., :, None] for part in parts), shape)


def _two_floats(x: Array | np.ndarray) -> tuple:
    """Float32 parts that add up to `x` less an offset, so that small differences of large values survive."""
    if is_traced(x) and jnp.issubdtype(x.dtype, jnp.floating):
        return (x.astype(jnp.promote_types(x.dtype, jnp.float32)),)
    if is_traced(x):
        low = x % 64
        return (x - low).astype(jnp.float32), low.astype(jnp.float32)
    x = as_float64(x)
    x = x - x[..., :1]
    return x.astype(np.float32), (x - x.astype(np.float32)).astype(np.float32)
