"""Scores of estimates of a class."""

from typing import Any

import numpy as np
import pandas as pd

from ppgjax.evaluation.bootstrap import Bootstrap, ratio
from ppgjax.tasks.targets import Category

BASELINE = "majority"
BINS = 10


def errors(target: Category, truth: pd.Series, estimates: pd.DataFrame) -> np.ndarray:
    """For each example, 1 if its class is wrong and 0 if it is right."""
    return (estimates[target.name].to_numpy() != truth.to_numpy()).astype(float)


def score(target: Category, truth: pd.Series, estimates: pd.DataFrame, bootstrap: Bootstrap) -> dict[str, Any]:
    """Score the estimates of a class.

    Of two classes the second is positive. Of more, each is taken against the rest and the scores are averaged.

    Returns `accuracy`, `f1`, `sensitivity`, `specificity` and `auroc`, with their intervals; the calibration error
    `ece`; the `positive` class; and the `confusion` matrix, a row for each true one of the `classes`.
    """
    positives = [1] if target.size == 2 else range(target.size)
    each = [_against_rest(target, positive, truth, estimates, bootstrap) for positive in positives]
    averaged = {name: pd.DataFrame([scores[name] for scores in each]).mean().to_numpy() for name in each[0]}
    called = estimates[target.name].to_numpy()
    classes = [*target.classes, *sorted(set(truth) - set(target.classes))]
    return bootstrap.summarise({"accuracy": 1 - bootstrap.mean(errors(target, truth, estimates)), **averaged}) | {
        "ece_ci": None,  # Resampling adds noise to each bin's gap, so a small error's draws can all lie above it.
        "positive": target.classes[1] if target.size == 2 else None,
        "classes": classes,
        "confusion": [[int((called[truth.to_numpy() == real] == x).sum()) for x in classes] for real in classes],
    }


def _against_rest(
    target: Category, positive: int, truth: pd.Series, estimates: pd.DataFrame, bootstrap: Bootstrap
) -> dict[str, np.ndarray]:
    actual, called = (labels.to_numpy() == target.classes[positive] for labels in (truth, estimates[target.name]))
    hits, probability = bootstrap.mean(actual & called), estimates[target.probability_columns[positive]].to_numpy()
    return {
        "f1": ratio(2 * hits, bootstrap.mean(actual) + bootstrap.mean(called)),
        "sensitivity": ratio(hits, bootstrap.mean(actual)),
        "specificity": ratio(bootstrap.mean(~actual & ~called), bootstrap.mean(~actual)),
        "auroc": _auroc(actual, probability, bootstrap),
        "ece": _calibration_error(actual, probability, bootstrap),
    }


def probability_bins(probability: np.ndarray) -> np.ndarray:
    """The tenth, from 0 to 9, that each probability falls in."""
    return np.minimum((probability * BINS).astype(int), BINS - 1)


def _calibration_error(actual: np.ndarray, probability: np.ndarray, bootstrap: Bootstrap) -> np.ndarray:
    """How far the mean probability lies from the class's frequency, averaged over bins by their size."""
    bins = probability_bins(probability)
    return np.sum([np.abs(bootstrap.mean((probability - actual) * (bins == each))) for each in range(BINS)], axis=0)


def _auroc(actual: np.ndarray, probability: np.ndarray, bootstrap: Bootstrap) -> np.ndarray:
    """The chance that a positive outranks a negative, ties counting half. One sort serves all draws."""
    ranks = np.unique(probability, return_inverse=True)[1]

    def won_and_played(counts: np.ndarray) -> tuple[float, float]:
        positives, negatives = (np.bincount(ranks, counts[bootstrap.codes] * side) for side in (actual, ~actual))
        return (positives * (negatives.cumsum() - negatives / 2)).sum(), positives.sum() * negatives.sum()

    return ratio(*np.array([won_and_played(counts) for counts in bootstrap.counts]).T)


def constant(target: Category, count: int) -> pd.DataFrame:
    """The baseline's estimates for `count` examples: the majority class of training for everyone."""
    return pd.DataFrame(target.from_probabilities(np.tile(target.shares, (count, 1))))


def certain(target: Category, classes: pd.Series) -> pd.DataFrame:
    """Estimates that give each example's class a probability of 1."""
    probabilities = (classes.to_numpy(object)[:, None] == np.array(target.classes, object)).astype(float)
    return pd.DataFrame(target.from_probabilities(probabilities) | {target.name: classes.to_numpy()}, classes.index)


def linear(target: Category, known: np.ndarray, labels: pd.Series, unknown: np.ndarray) -> pd.DataFrame:
    """Fit a logistic regression to `known`, (examples, features), and apply it to `unknown`."""
    from sklearn.linear_model import LogisticRegression  # It takes a second to import.

    fitted = LogisticRegression().fit(known, target.encode(labels))
    probabilities = np.zeros((len(unknown), target.size))
    probabilities[:, fitted.classes_] = fitted.predict_proba(unknown)
    return pd.DataFrame(target.from_probabilities(probabilities))


def pool(target: Category, estimates: pd.DataFrame, groups: np.ndarray) -> pd.DataFrame:
    """An estimate for each group, from its examples' mean probabilities. `groups` names each example's."""
    means = estimates[target.probability_columns].groupby(groups).mean().round(12)  # Rounding keeps ties tied.
    return pd.DataFrame(target.from_probabilities(means.to_numpy()), means.index)
