"""Working on many spans of an array at once, such as one in each beat."""

import numpy as np
from jaxtyping import Float, Int

Indices = Int[np.ndarray, " spans"]

NEIGHBOURS = 9  # The width of running medians, in beats or in seconds.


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


def nanmedian(x: np.ndarray) -> np.ndarray:
    """The median along the second axis, without NaN. `np.nanmedian` is slower, and warns of empty rows."""
    ordered, count = np.sort(x, axis=1), np.sum(~np.isnan(x), axis=1, keepdims=True)
    lower, upper = (np.take_along_axis(ordered, place, axis=1)[:, 0] for place in ((count - 1) // 2, count // 2))
    return (lower + upper) / 2


def running_median(values: np.ndarray, groups: np.ndarray | None = None) -> np.ndarray:
    """The median of the nine values nearest to each. Near an end, the span moves inwards instead of shrinking.

    If `groups` numbers the values in rising order, each group is smoothed alone.

    >>> running_median(np.array([1, 5, 2, 7, 9]), np.array([0, 0, 0, 1, 1])).tolist()
    [2.0, 2.0, 2.0, 8.0, 8.0]
    """
    places, steps = np.arange(len(values)), np.arange(NEIGHBOURS)[None]
    groups = np.zeros(len(values), int) if groups is None else groups
    first, stop = groups.searchsorted(groups), groups.searchsorted(groups, "right")
    count = np.minimum(stop - first, NEIGHBOURS)
    start = np.minimum(np.maximum(places - NEIGHBOURS // 2, first), stop - count)
    near = np.sort(np.where(steps < count[:, None], values.take(start[:, None] + steps, mode="clip"), np.inf))
    return (near[places, (count - 1) // 2] + near[places, count // 2]) / 2
