"""The one place that chooses between the host and the device, and between the host's kernels.

| Input                                     | Kernel                                                                  |
|-------------------------------------------|-------------------------------------------------------------------------|
| Traced, sharded, or large on a GPU or TPU | `device.visibility`, which XLA compiles for each shape and platform     |
| A batch of short windows, as matrices     | `host.matrices`, which tries every pair of many windows at once         |
| Anything else                             | `host.visibility`, which lists the edges                                |

So a new length costs a compilation only where the device repays it. Matrices are JAX arrays wherever they are made.
"""

from __future__ import annotations

import functools
import math
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from ppgjax.graphs import counts
from ppgjax.graphs.checks import is_jax, is_traced
from ppgjax.graphs.counts import CheckedTimes
from ppgjax.graphs.host import lists, matrices
from ppgjax.graphs.host.edge_counts import MatrixCounts
from ppgjax.graphs.options import Options

if TYPE_CHECKING:
    from jax import Array
    from jax.sharding import Sharding

# A large batch has this many windows, and this many entries in its matrices. Fewer take the host milliseconds.
LARGE_BATCH, LARGE_PAIRS = 16, 2**22
# Trying every pair is quicker than listing the edges from this many windows, of up to this many samples.
SMALL_BATCH, SHORT_SAMPLES = 8, 512


def adjacency(x: Array | np.ndarray, times: CheckedTimes, options: Options) -> Array:
    if _builds_on_device(x, times, options):
        return _device().adjacency(x, times, options)
    n = x.shape[-1]
    if options.plain and not options.horizontal and n <= SHORT_SAMPLES and x.size >= SMALL_BATCH * n:
        whole = counts.on_host(x, times)
        if matrices.can_try_every_pair(whole):
            return placed_like(x, matrices.try_every_pair(whole).reshape(*x.shape, n))
    return placed_like(x, matrices.from_edges(lists.build(np.asarray(x), times, options), weighted=False))


def weighted(graph: Array | np.ndarray | None, x: Array | np.ndarray, times: CheckedTimes, options: Options) -> Array:
    if graph is None:
        if _builds_on_device(x, times, options):
            return _device().weighted(None, x, times, options)
        return placed_like(x, matrices.from_edges(lists.build(np.asarray(x), times, options), weighted=True))
    if is_traced(times) or _suits_device(x.shape, x, graph) or _is_large(x.shape):  # XLA is quicker on a CPU too.
        return _device().weighted(graph, x, times, options)
    return placed_like(graph, matrices.weigh(np.asarray(graph), np.asarray(x), times, options))


def rgb(*channels: Array | np.ndarray) -> Array:
    if _suits_device(channels[0].shape[:-1], *channels):
        return _device().rgb(*channels)
    return placed_like(channels[0], matrices.rgb(*map(np.asarray, channels)))


def edge_counts(*layers: Array | np.ndarray) -> list[Any]:
    """Wrap each channel's matrices in the class that counts their edges and triangles, on the host or the device."""
    if _suits_device(layers[0].shape[:-1], *layers):
        import jax.numpy as jnp

        from ppgjax.graphs.device.edge_counts import DeviceCounts

        return [DeviceCounts(jnp.asarray(layer)) for layer in layers]
    return [MatrixCounts(np.asarray(layer), functools.partial(placed_like, layer)) for layer in layers]


def placed_like(x: Any, values: np.ndarray) -> Array:
    """Values as a JAX array, on the devices that `x` is bound to, if any."""
    import jax

    if is_jax(x) and x.committed:
        return jax.device_put(values, x.sharding, may_alias=True)
    if only_cpu := _only_device():  # This takes half the time, and binding an array to the only device does no harm.
        return jax.make_array_from_callback(values.shape, only_cpu, lambda _: values)
    return jax.device_put(values, may_alias=True)


@functools.cache
def _only_device() -> Sharding | None:
    """The CPU, unless JAX has another device."""
    import jax

    first, *others = jax.devices()
    return jax.sharding.SingleDeviceSharding(first) if first.platform == "cpu" and not others else None


def _builds_on_device(x: Array | np.ndarray, times: CheckedTimes, options: Options) -> bool:
    """Concrete input stays on the host if 32 bits would lose something: a count, a stamp, or a weight near a limit."""
    if is_traced(x, times):
        return True
    if options.limited or not _suits_device(x.shape, x):
        return False
    if options.horizontal:
        return True
    whole = counts.on_host(x, times)
    return whole.largest < 2**32 and whole.ticks.max(initial=0) < 2**counts.TIME_BITS


def _suits_device(signals_shape: tuple[int, ...], *arrays: Any) -> bool:
    """Whether XLA should work on these arrays: they are traced or sharded, or a large batch for an accelerator."""
    import jax

    for x in arrays:
        if is_jax(x) and (is_traced(x) or not isinstance(x.sharding, jax.sharding.SingleDeviceSharding)):
            return True
    return _is_large(signals_shape) and jax.default_backend() != "cpu"


def _is_large(shape: tuple[int, ...]) -> bool:
    windows = math.prod(shape[:-1])
    return windows >= LARGE_BATCH and windows * shape[-1] ** 2 >= LARGE_PAIRS


def _device() -> ModuleType:
    from ppgjax.graphs.device import matrices

    return matrices
