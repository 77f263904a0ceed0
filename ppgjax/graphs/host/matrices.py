"""Graphs as matrices on the host: from lists of edges and back, and by trying every pair of many short windows."""

import math
from dataclasses import replace

import numpy as np

from ppgjax.graphs.counts import CheckedTimes, Counts
from ppgjax.graphs.edges import Edges
from ppgjax.graphs.host import lists
from ppgjax.graphs.host.loops import Loop, as_rows
from ppgjax.graphs.options import SIGNED, Options, brightness

WORD = 64  # Entries of a matrix's row that are the bits of one integer.
SIDE_BY_SIDE = 128  # Windows worked on at once.
CACHED_BYTES = 2**18
FLOAT_BITS = 52
ALIGNMENT = 64  # JAX takes an array that starts at a multiple of this without a copy.


def from_edges(graph: Edges, weighted: bool) -> np.ndarray:
    """Matrices of shape (..., n, n), of booleans or of float32 weights."""
    n = graph.samples
    result = _zeros((len(graph.offsets) - 1, n, n), np.float32 if weighted else np.bool_)
    _scatter(graph.pairs, graph.offsets, graph.weights if weighted else None, not graph.directed, result)
    return result.reshape(*graph.batch, n, n)


def to_edges(graph: np.ndarray) -> Edges:
    """The edges of boolean matrices. One that is true in both places is listed once, pointing forwards in time."""
    n = graph.shape[-1]
    entries = np.flatnonzero(graph)
    pairs, offsets = np.empty((len(entries), 2), np.int64), np.zeros(math.prod(graph.shape[:-2]) + 1, np.int64)
    flat = np.ascontiguousarray(graph).reshape(-1)
    flat.flags.writeable = False  # As JAX's are, or Numba would compile for each kind.
    points_back = _gather(flat, entries, n, pairs, offsets)
    return Edges(pairs[: offsets[-1]], offsets, n, None, "top_to_bottom" if points_back else None, graph.shape[:-2])


def weigh(graph: np.ndarray, x: np.ndarray, times: CheckedTimes, options: Options) -> np.ndarray:
    """The weights of the edges that some matrices have."""
    graph = graph.astype(bool, copy=False)
    edges = to_edges(graph)
    weights = lists.weigh(edges.pairs, edges.offsets, x, times, str(options.weight))
    if options.weight in SIGNED:
        weights[edges.pairs[:, 0] > edges.pairs[:, 1]] *= -1
    if options.limited:
        weights[~options.within_limits(weights)] = 0
    result = from_edges(replace(edges, weights=weights, directed=None), weighted=True)
    if np.count_nonzero(graph) != 2 * len(weights):  # Some edges have a direction.
        result[~graph] = 0
    return result


def rgb(*channels: np.ndarray) -> np.ndarray:
    n = channels[0].shape[-1]
    result = _zeros((*channels[0].shape, len(channels)), np.float32)
    for place, channel in enumerate(channels):
        # A graph at a time, so that the temporaries stay in the cache.
        for graph, pixels in zip(channel.reshape(-1, n, n), result.reshape(-1, n, n, len(channels)), strict=True):
            pixels[..., place] = brightness(np, graph)
    return result


def can_try_every_pair(whole: Counts) -> bool:
    """Whether the windows share their times, and float64 is sure to order their slopes rightly.

    It is while a rise times a run stays below 2**52: equal fractions are rounded alike, and unequal ones differ by
    more than the rounding.
    """
    return len(whole.ticks) == 1 and whole.largest * int(whole.ticks[0, -1]) < 2**FLOAT_BITS


def try_every_pair(whole: Counts) -> np.ndarray:
    """The plain natural graph of each window, as booleans of shape (windows, n, n)."""
    windows, n = whole.values.shape
    result = _zeros((windows, n, n), np.bool_)
    few = max(1, CACHED_BYTES // n**2)
    for start in range(0, windows, SIDE_BY_SIDE):
        block = slice(start, start + SIDE_BY_SIDE)
        columns = as_rows(whole.values[block].T, float)
        words = np.zeros((-(-n // WORD), *columns.shape), np.int64)
        _set_bits(columns, whole.ticks[0], np.empty(columns.shape[1]), words)
        rows = np.ascontiguousarray(words.T).view(np.uint8)
        for first in range(0, len(rows), few):
            bits = np.unpackbits(rows[first : first + few], axis=-1, count=n, bitorder="little")
            result[block][first : first + few] = bits.view(bool)
    return result


def _zeros(shape: tuple[int, ...], dtype: type[np.generic]) -> np.ndarray:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < CACHED_BYTES:  # Aligning it would take longer than the copy.
        return np.zeros(shape, dtype)
    memory = np.zeros(size + ALIGNMENT, np.uint8)
    return np.ndarray(shape, dtype, memory, -memory.ctypes.data % ALIGNMENT)


@Loop
def _set_bits(y: np.ndarray, t: np.ndarray, steepest: np.ndarray, words: np.ndarray) -> None:
    """Set bit k of `words[w, i]` if sample i sees sample WORD * w + k. Windows are columns, to share instructions."""
    n, windows = y.shape
    for i in range(n):
        for window in range(windows):
            steepest[window] = -np.inf
        for j in range(i + 1, n):
            run, word_i, word_j, bit_i, bit_j = float(t[j] - t[i]), i // WORD, j // WORD, 1 << i % WORD, 1 << j % WORD
            for window in range(windows):
                slope, best = (y[j, window] - y[i, window]) / run, steepest[window]
                words[word_j, i, window] |= bit_j if slope > best else 0
                words[word_i, j, window] |= bit_i if slope > best else 0
                steepest[window] = slope if slope > best else best


@Loop
def _scatter(
    pairs: np.ndarray, offsets: np.ndarray, weights: np.ndarray | None, symmetric: bool, result: np.ndarray
) -> None:
    for series in range(len(result)):
        for edge in range(offsets[series], offsets[series + 1]):
            i, j = np.uint64(pairs[edge, 0]), np.uint64(pairs[edge, 1])  # Unsigned indices are quicker.
            value = 1.0 if weights is None else weights[edge]
            result[series, i, j] = value
            if symmetric:
                result[series, j, i] = value


@Loop
def _gather(flat: np.ndarray, entries: np.ndarray, n: int, pairs: np.ndarray, offsets: np.ndarray) -> bool:
    """Turn the rising places of the true entries into pairs. Returns whether any points back in time."""
    place, filled, points_back = 0, 0, False
    for series in range(len(offsets) - 1):
        corner = series * n * n
        for i in range(n):
            while place < len(entries) and entries[place] < corner + (i + 1) * n:
                j = entries[place] - corner - i * n
                if i < j or not flat[corner + j * n + i]:
                    pairs[filled, 0], pairs[filled, 1] = i, j
                    filled += 1
                    points_back |= j < i
                place += 1
        offsets[series + 1] = filled
    return points_back
