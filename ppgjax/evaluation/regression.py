"""Scores of estimates of a number."""

from typing import Any

import numpy as np
import pandas as pd

from ppgjax.evaluation import standards
from ppgjax.evaluation.bootstrap import Bootstrap, ratio
from ppgjax.tasks.targets import Number

BASELINE = "mean"


def errors(target: Number, truth: pd.Series, estimates: pd.DataFrame) -> np.ndarray:
    """The absolute error of each example, in the target's unit."""
    return np.abs(estimates[target.name].to_numpy(float) - truth.to_numpy(float))


def score(target: Number, truth: pd.Series, estimates: pd.DataFrame, bootstrap: Bootstrap) -> dict[str, Any]:
    """Score the estimates of a number. An error is the estimate minus the reference.

    Returns `mae`, the mean error `me`, `sd`, `rmse` and the limits of agreement `loa_low` and `loa_high`, in the
    target's unit, and Pearson's `r`, each with its interval. A pressure also gets `standards.grades`.
    """
    reference, estimate = truth.to_numpy(float), estimates[target.name].to_numpy(float)
    error = estimate - reference
    bias, half_width = bootstrap.mean(error), 1.96 * _repeated_measures_sd(error, bootstrap)
    scores = bootstrap.summarise(
        {
            "mae": bootstrap.mean(np.abs(error)),
            "me": bias,
            "sd": np.sqrt(_variance(error, bootstrap) * len(error) / max(len(error) - 1, 1)),
            "rmse": np.sqrt(bootstrap.mean(error**2)),
            "r": ratio(
                _covariance(reference, estimate, bootstrap),
                np.sqrt(_variance(reference, bootstrap) * _variance(estimate, bootstrap)),
            ),
            "loa_low": bias - half_width,
            "loa_high": bias + half_width,
        }
    )
    if target.unit == "mmHg":
        scores |= standards.grades(error, bootstrap.codes)
    return scores


def _repeated_measures_sd(error: np.ndarray, bootstrap: Bootstrap) -> np.ndarray:
    """The SD of one error of a new subject, in each draw; NaN if there is only one subject.

    A one-way analysis of variance separates the variance within subjects from that between them, and the two are added.
    This is the method of Bland and Altman (2007) for a true value that varies.
    """
    subjects, counts = bootstrap.subjects, bootstrap.counts
    sizes = np.bincount(bootstrap.codes)
    means = np.bincount(bootstrap.codes, error) / sizes
    squares = np.bincount(bootstrap.codes, (error - means[bootstrap.codes]) ** 2)
    examples = counts @ sizes
    if subjects < 2:
        return np.full(len(counts), np.nan)
    squares_within = counts @ squares
    squares_between = examples * _variance(error, bootstrap) - squares_within
    within = squares_within / np.maximum(examples - subjects, 1)  # Zero if each subject has one example.
    typical_size = (examples**2 - counts @ sizes**2) / ((subjects - 1) * examples)
    between = (squares_between / (subjects - 1) - within) / typical_size
    return np.sqrt(within + np.maximum(between, 0))


def _covariance(a: np.ndarray, b: np.ndarray, bootstrap: Bootstrap) -> np.ndarray:
    a, b = a - np.median(a), b - np.median(b)  # A constant then has a variance of exactly zero.
    return bootstrap.mean(a * b) - bootstrap.mean(a) * bootstrap.mean(b)


def _variance(x: np.ndarray, bootstrap: Bootstrap) -> np.ndarray:
    return np.maximum(_covariance(x, x, bootstrap), 0)


def constant(target: Number, count: int) -> pd.DataFrame:
    """The baseline's estimates for `count` examples: the training mean for everyone."""
    return pd.DataFrame({target.name: np.full(count, target.mean)})


def linear(target: Number, known: np.ndarray, labels: pd.Series, unknown: np.ndarray) -> pd.DataFrame:
    """Fit a ridge regression to `known`, (examples, features) with means of zero, and apply it to `unknown`."""
    weights = np.linalg.solve(known.T @ known + np.eye(known.shape[1]), known.T @ labels.to_numpy(float))
    return pd.DataFrame({target.name: labels.mean() + unknown @ weights})


def pool(target: Number, estimates: pd.DataFrame, groups: np.ndarray) -> pd.DataFrame:
    """The mean of the `estimates` in each group, indexed by group. `groups` names each example's."""
    return estimates[[target.name]].groupby(groups).mean().round(9)  # Rounding keeps a constant constant.
