"""Slow and obvious versions of the kernels, to check them against on any device."""

import numpy as np
import scipy
from jaxtyping import Bool, Float, Int


def adjacency(x: Int[np.ndarray, " n"]) -> Bool[np.ndarray, "n n"]:
    """The definition, in 64-bit integers: every sample between two lies strictly below the line that joins them.

    >>> adjacency(np.array([3, 1, 2, 3]))[1].tolist()
    [True, False, True, False]
    """
    x, graph = x.astype(np.int64), np.zeros((len(x), len(x)), bool)
    for i, j in zip(*np.triu_indices(len(x), 1), strict=True):
        graph[i, j] = ((x[i + 1 : j] - x[i]) * (j - i) < (x[j] - x[i]) * np.arange(1, j - i)).all()
    return graph | graph.T


def emd(x: Float[np.ndarray, " n"], modes: int, sifts: int) -> Float[np.ndarray, "modes n"]:
    """Empirical mode decomposition with SciPy's splines, in float64."""
    found = []
    for _ in range(modes - 1):
        mode = x
        for _ in range(sifts):
            mode = mode - (_envelope(mode) - _envelope(-mode)) / 2
        found.append(mode)
        x = x - mode
    return np.array([*found, x])


def _envelope(x: np.ndarray) -> np.ndarray:
    peaks = scipy.signal.argrelmax(x)[0]
    values = [max(x[0], x[peaks[0]]), *x[peaks], max(x[-1], x[peaks[-1]])]
    return scipy.interpolate.CubicSpline([0, *peaks, len(x) - 1], values, bc_type="clamped")(np.arange(len(x)))
