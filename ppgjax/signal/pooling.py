"""Averaging estimates over time."""

import numpy as np
import pandas as pd
from jaxtyping import Float


def moving_mean(
    values: Float[np.ndarray, "n columns"], seconds: Float[np.ndarray, " n"], span: float
) -> Float[np.ndarray, "n columns"]:
    """Average each row with its neighbours in a centred window of `span` seconds.

    >>> moving_mean(np.array([[1.0], [3.0], [8.0]]), np.array([0.0, 1.0, 9.0]), span=4.0).tolist()
    [[2.0], [2.0], [8.0]]
    """
    reach = span / 2 + 1e-3  # Tables hold rounded times, which must find the same neighbours as exact ones.
    first, stop = np.searchsorted(seconds, seconds - reach), np.searchsorted(seconds, seconds + reach, "right")
    sums = np.cumulative_sum(values, axis=0, include_initial=True)
    return (sums[stop] - sums[first]) / (stop - first)[:, None]


def pool_by_record(estimates: pd.DataFrame, places: pd.DataFrame, span: float) -> pd.DataFrame:
    """Apply `moving_mean` to each recording's estimates separately.

    `places` has the `record` and the `start` in seconds of the same rows, which may be in any order.
    """
    values, seconds = estimates.to_numpy(float, copy=True), places.start.to_numpy(float)
    for rows in places.groupby("record").indices.values():
        rows = rows[np.argsort(seconds[rows])]
        values[rows] = moving_mean(values[rows], seconds[rows], span)
    return pd.DataFrame(values, estimates.index, estimates.columns)
