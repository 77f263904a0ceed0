"""Plain natural graphs as matrices, on the host: short windows by trying every pair, long ones from their lists."""

import numpy as np
from jaxtyping import Bool, Int64

from ppgjax.graphs.kernels import edge_lists
from ppgjax.graphs.kernels.loops import compiled

WORD = 64  # A window of up to this many samples has each row of its matrix in the bits of one integer.
SIDE_BY_SIDE = 128  # Windows worked on at once, which is as many as stay in the cache.
FLOAT_BITS = 52
ALIGNMENT = 64


def matrices(y: Int64[np.ndarray, "rows n"], t: edge_lists.Times) -> Bool[np.ndarray, "rows n n"]:
    """The natural visibility graph of each row.

    Returns:
        Symmetric matrices, aligned in memory so that JAX takes them without a copy.
    """
    rows, n = y.shape
    memory = np.zeros(rows * n * n + ALIGNMENT, bool)
    graphs = memory[-memory.ctypes.data % ALIGNMENT :][: rows * n * n].reshape(rows, n, n)
    if n > WORD or len(t) != 1 or int(y.max(initial=0)) * int(t[0, -1]) >= 2**FLOAT_BITS:
        edge_lists.fill_matrices(y, t, graphs)
        return graphs
    for start in range(0, rows, SIDE_BY_SIDE):
        block = slice(start, start + SIDE_BY_SIDE)
        columns = np.ascontiguousarray(y[block].T, float)
        words = np.zeros(columns.shape, np.int64)
        _try_every_pair(columns, t[0], np.empty(columns.shape[1]), words)
        bits = np.unpackbits(np.ascontiguousarray(words.T).view(np.uint8), bitorder="little")
        graphs[block] = bits.view(bool).reshape(-1, n, WORD)[..., :n]
    return graphs


@compiled
def _try_every_pair(y: np.ndarray, t: np.ndarray, steepest: np.ndarray, words: np.ndarray) -> None:
    """Set bit j of `words[i, window]` if sample i sees sample j. Windows are columns, so several go in one instruction.

    Slopes are compared in float64. That is exact while a rise times a run stays below 2**52: equal fractions are
    rounded alike, and unequal ones differ by more than the rounding.
    """
    n, windows = y.shape
    for i in range(n):
        for window in range(windows):
            steepest[window] = -np.inf
        for j in range(i + 1, n):
            run, bit_i, bit_j = float(t[j] - t[i]), 1 << i, 1 << j
            for window in range(windows):
                slope, best = (y[j, window] - y[i, window]) / run, steepest[window]
                words[i, window] |= bit_j if slope > best else 0
                steepest[window] = slope if slope > best else best
            for window in range(windows):
                words[j, window] |= bit_i if words[i, window] & bit_j else 0
