"""Split conformal intervals (Lei et al. 2018), from the errors on subjects whom the weights were not fitted to."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from ppgjax.evaluation.bootstrap import Bootstrap, summarise

LEVEL = 0.9

# By target: `level`, `half_width`, and the `subjects` that it was fitted on.
Intervals = dict[str, dict[str, Any]]


def half_width(errors: Float[np.ndarray, " n"], subjects: pd.Series, level: float = LEVEL) -> float | None:
    """The absolute error that a new subject's window stays within with this probability; None if there are too few.

    Each subject weighs the same, however many windows they have (Dunn et al. 2023).

    >>> half_width(np.arange(1.0, 20.0), pd.Series(range(19)))
    18.0
    """
    rank = math.ceil(round(level * (len(errors) + 1), 9))
    if rank > len(errors):
        return None
    weights = 1 / subjects.map(subjects.value_counts()).to_numpy(float)
    share = (rank - 1e-6) / len(errors)
    return float(np.quantile(np.abs(errors), share, weights=weights, method="inverted_cdf"))


def fit(errors: pd.DataFrame, subjects: pd.Series) -> Intervals:
    """An interval for each column of held-out errors."""
    widths = {str(name): half_width(column.to_numpy(float), subjects) for name, column in errors.items()}
    fitted = {"level": LEVEL, "subjects": subjects.nunique()}
    return {name: fitted | {"half_width": width} for name, width in widths.items() if width is not None}


def with_bounds(estimates: pd.DataFrame, intervals: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    """The estimates with `<target>_low` and `<target>_high`."""
    sides = {"low": -1, "high": 1}
    return estimates.assign(
        **{
            f"{name}_{side}": estimates[name] + sign * interval["half_width"]
            for name, interval in intervals.items()
            for side, sign in sides.items()
        }
    )


def tested(intervals: Intervals, test: pd.DataFrame, estimates: pd.DataFrame) -> Intervals:
    """The intervals, each with its `width` and the share of test examples that it really covers."""
    bootstrap, results = Bootstrap(test.subject), {}
    for name, interval in intervals.items():
        covered = np.abs(estimates[name].to_numpy() - test[name].to_numpy()) <= interval["half_width"]
        coverage = summarise({"coverage": bootstrap.mean(covered)})
        results[name] = interval | {"width": 2 * interval["half_width"]} | coverage
    return results
