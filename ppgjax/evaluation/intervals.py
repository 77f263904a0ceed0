"""Intervals on estimates, from held-out errors, in the manner of split conformal prediction (Lei et al. 2018)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from ppgjax.evaluation.bootstrap import Bootstrap

LEVEL = 0.9
FEWEST_SUBJECTS = 9  # 90% coverage needs at least nine subjects.
ENOUGH_SUBJECTS = 20  # With fewer, the report warns that the width is uncertain.

# By target: `level`, `half_width`, which is None if the subjects were too few, and how many `subjects` they were.
# `same_people` marks one that holds only for the people who were trained on.
Intervals = dict[str, dict[str, Any]]


def half_width(errors: Float[np.ndarray, " n"], subjects: pd.Series, level: float = LEVEL) -> float | None:
    """The absolute error that a new subject's window stays within with this probability; None if there are too few.

    It is a quantile of the errors, with each subject weighing the same. Of n independent errors, a new one falls below
    the k-th smallest with probability k / (n + 1), so the quantile is taken a little above `level`. One subject's
    errors are alike but not equal, so n lies between the number of subjects and that of windows.

    >>> round(half_width(np.arange(1.0, 20.0), pd.Series(range(19))), 6)
    18.0
    """
    count = subjects.nunique()
    if level * (count + 1) > count + 1e-9:
        return None
    order = np.argsort(np.abs(errors))
    sizes, who = np.abs(errors)[order], pd.factorize(subjects)[0][order]
    weights = 1 / (count * np.bincount(who)[who])
    # The k-th smallest of n stands at the middle of its own weight, (k - 0.5) / n, and we want k = level * (n + 1).
    wanted = level + (level - 0.5) / _independent_errors(sizes, who)
    return float(np.interp(wanted, weights.cumsum() - weights / 2, sizes))


def _independent_errors(sizes: np.ndarray, who: np.ndarray) -> float:
    """How many independent errors would fix their mean as well as these subjects' errors do."""
    by_subject = pd.Series(sizes).groupby(who)
    between, within = by_subject.mean().var(ddof=0), by_subject.var(ddof=0).mean()
    return min(by_subject.ngroups * (between + within) / between, len(sizes)) if between > 0 else len(sizes)


def fit(errors: pd.DataFrame, subjects: pd.Series, same_people: bool = False) -> Intervals:
    """Fit an interval for each column of held-out errors.

    With `same_people` it is for further windows of these subjects, as under a leaky split, and each window counts.
    """
    count = subjects.nunique()
    units = pd.Series(range(len(errors))) if same_people and count >= FEWEST_SUBJECTS else subjects
    widths = {str(name): half_width(column.to_numpy(float), units) for name, column in errors.items()}
    facts = {"level": LEVEL, "subjects": count} | ({"same_people": True} if same_people else {})
    return {name: facts | {"half_width": width} for name, width in widths.items()}


def fit_calibrated(errors: pd.DataFrame, rows: pd.DataFrame) -> dict[str, Intervals]:
    """Intervals for estimates that have been calibrated with a cuff reading.

    Each subject's first example stands for the reading, and the later half of their examples is scored. Subjects whose
    labels never change are left out, since they cannot show how long a calibration holds. An adapted head behaves
    partly like an offset and partly like repeating the reading, so it gets the wider of those two intervals.

    `errors` is a column of held-out errors for each pressure, in mmHg.
    """
    order = rows.reset_index(drop=True).sort_values(["record", "start"])
    errors, labels, subjects = errors.iloc[order.index].set_axis(order.index), order[list(errors)], order.subject
    by_subject = labels.groupby(subjects)
    later = (by_subject.cumcount() >= by_subject.transform("size") / 2) & (by_subject.transform("nunique") > 1).any(
        axis=1
    )
    offset, again = (
        fit((x - x.groupby(subjects).transform("first"))[later], subjects[later]) for x in (errors, labels)
    )
    head = {name: max(offset[name], again[name], key=lambda each: each["half_width"] or 0) for name in offset}
    return {"offset": offset, "head": head}


def with_bounds(estimates: pd.DataFrame, intervals: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    """The `estimates` with the bounds `<target>_low` and `<target>_high` of these `intervals`, or NaN.

    Estimates that come with bounds of their own keep them.
    """
    intervals = {name: each for name, each in intervals.items() if f"{name}_low" not in estimates}
    widths = {name: np.nan if (x := each["half_width"]) is None else x for name, each in intervals.items()}
    sides = {"low": -1, "high": 1}
    return estimates.assign(
        **{f"{name}_{side}": estimates[name] + sign * x for name, x in widths.items() for side, sign in sides.items()}
    )


def tested(intervals: Intervals, test: pd.DataFrame, bounded: pd.DataFrame) -> Intervals:
    """Give each interval its mean `width` and its `coverage` on the test examples, from `with_bounds`' table."""
    bootstrap, results = Bootstrap(test.subject), dict(intervals)
    for name, interval in intervals.items():
        low, truth, high = (x.to_numpy(float) for x in (bounded[f"{name}_low"], test[name], bounded[f"{name}_high"]))
        if np.isfinite(width := float(np.mean(high - low))):
            coverage = bootstrap.summarise({"coverage": bootstrap.mean((low <= truth) & (truth <= high))})
            results[name] = interval | {"width": width} | coverage
    return results
