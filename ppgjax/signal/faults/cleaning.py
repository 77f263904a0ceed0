"""The measures by which VGTL-net discards signals."""

import functools

import numpy as np
from jaxtyping import Float


def sample_entropy(x: Float[np.ndarray, " n"], order: int = 2, tolerance: float = 0.2) -> float:
    """Sample entropy (Richman and Moorman 2000): how seldom two stretches that start alike go on alike.

    The stretches have `order` samples, and are alike within `tolerance` standard deviations of the signal. Time and
    memory grow with the square of the length.

    >>> sample_entropy(np.tile([0.0, 1.0, 2.0], 20))
    0.0
    """
    centred = (x - x.mean()).astype(np.float32)
    apart = np.subtract.outer(centred, centred)
    near = np.abs(apart, out=apart) <= tolerance * centred.std()
    n = max(len(x) - order, 0)
    alike = functools.reduce(np.logical_and, (near[lag : lag + n, lag : lag + n] for lag in range(order)))
    shorter, longer = np.count_nonzero(alike) - n, np.count_nonzero(alike & near[order:, order:]) - n
    return float(np.log(shorter / longer)) if longer else np.inf


def longest_plateau(x: Float[np.ndarray, " n"]) -> int:
    """The length of the longest run of equal samples.

    >>> longest_plateau(np.array([1.0, 2.0, 2.0, 2.0, 1.0]))
    3
    """
    ends = np.concatenate([[-1], np.flatnonzero(x[1:] != x[:-1]), [len(x) - 1]])
    return int((ends[1:] - ends[:-1]).max())
