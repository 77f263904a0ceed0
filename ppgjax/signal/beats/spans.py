"""Searching many spans of an array at once, such as one in each beat."""

import numpy as np
from jaxtyping import Float, Int

Indices = Int[np.ndarray, " spans"]


def joined(starts: Indices, stops: Indices) -> tuple[Int[np.ndarray, " indices"], Indices]:
    """The indices of all spans end to end, and where each span begins among them. No span may be empty.

    >>> [part.tolist() for part in joined(np.array([7, 2]), np.array([9, 5]))]
    [[7, 8, 2, 3, 4], [0, 2]]
    """
    lengths = stops - starts
    firsts = np.cumsum(lengths) - lengths
    return np.arange(lengths.sum()) + np.repeat(starts - firsts, lengths), firsts


def argmax_in(values: Float[np.ndarray, " n"], starts: Indices, stops: Indices) -> Indices:
    """The index of the first greatest value in each span. No span may be empty.

    >>> argmax_in(np.array([1.0, 3.0, 3.0, 2.0]), np.array([0, 2]), np.array([3, 4])).tolist()
    [1, 2]
    """
    indices, firsts = joined(starts, stops)
    inside = values[indices]
    greatest = np.flatnonzero(inside == np.repeat(np.maximum.reduceat(inside, firsts), stops - starts))
    return indices[greatest[np.searchsorted(greatest, firsts)]]
