"""Counting the triangles of a graph that is a sorted list of edges."""

import numpy as np
from jaxtyping import Int64

from ppgjax.graphs.kernels.loops import compiled


def triangles(first: Int64[np.ndarray, " edges"], second: Int64[np.ndarray, " edges"], nodes: int) -> np.ndarray:
    """How many triangles each node is a corner of."""
    starts = np.append(0, np.bincount(first, minlength=nodes).cumsum())
    counts = np.zeros(nodes, np.int64)
    _count(starts, second.astype(np.uint32), np.zeros(nodes, np.uint8), counts)
    return counts


@compiled
def _count(starts: np.ndarray, later: np.ndarray, marked: np.ndarray, counts: np.ndarray) -> None:
    """Each triangle i < j < k is met once: mark the later neighbours of i, and look for marks among those of j."""
    for i in range(len(counts)):
        own = later[starts[i] : starts[i + 1]]
        for k in own:
            marked[k] = 1
        for j in own:
            found, last = 0, own[-1]
            for place in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):  # Unsigned indices are quicker.
                k = later[place]
                if k > last:
                    break
                counts[k] += marked[k]
                found += marked[k]
            counts[i] += found
            counts[j] += found
        for k in own:
            marked[k] = 0
