"""Scoring a shared model, which has no training examples to recognise people by or to fit the baselines on."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from ppgjax.data.examples import Examples
from ppgjax.data.sources import Source
from ppgjax.evaluation import baselines
from ppgjax.runs.estimators.base import Estimator
from ppgjax.runs.scoring import Results, score
from ppgjax.runs.splitting.people import merge_subjects
from ppgjax.runs.splitting.splits import Splits
from ppgjax.runs.store import shared_folder
from ppgjax.tasks.targets import Category, Target, Waveform

FOLDS = 5
OWN_DEMOGRAPHICS = f"The baseline of demographics alone was fitted on this data set, in up to {FOLDS} folds by subject."


def score_shared(estimator: Estimator, examples: Examples, source: Source, data: ConfigDict) -> Results:
    """Score a shared model on all of a data set."""
    examples, _ = merge_subjects(examples, source)
    test = estimator.task.select(examples.table)
    guess = functools.partial(_baselines, shared_folder.read_index(estimator.folder)["medians"])
    results = score(estimator, Splits(source, data, examples, test[:0], test[:0], test, "external", False), guess)
    metrics = results.metrics
    counts = metrics["counts"] | estimator.metrics["counts"] | {"test": metrics["counts"]["test"]}
    notes = metrics["notes"] + [OWN_DEMOGRAPHICS] * ("demographics" in metrics["baselines"])
    return replace(results, metrics=metrics | {"counts": counts, "notes": notes})


def _baselines(
    medians: Mapping[str, float],
    targets: Sequence[Target],
    no_training: pd.DataFrame,
    test: pd.DataFrame,
    demographics: Sequence[str],
) -> dict[str, pd.DataFrame]:
    """The training mean, majority class and median, which the shared model has kept, and demographics alone."""
    guesses = baselines.estimates(targets, pd.DataFrame([medians]), test, ())  # The median of one row is that row.
    fitted = [x for target in targets if (x := _from_demographics(target, test, demographics)) is not None]
    return guesses | ({"demographics": pd.concat(fitted, axis=1)} if fitted else {})


def _from_demographics(target: Target, test: pd.DataFrame, demographics: Sequence[str]) -> pd.DataFrame | None:
    """Each example's estimate from the subjects of the other folds. None if some fold cannot have one."""
    test = test.reset_index(drop=True)
    fold_of_row = test.groupby("subject").ngroup() % FOLDS
    if fold_of_row.nunique() < 2 or isinstance(target, Waveform):
        return None
    estimates = []
    for fold in np.unique(fold_of_row):
        known, held_out = test[fold_of_row != fold], test[fold_of_row == fold]
        if isinstance(target, Category):
            known = known[known[target.name].isin(target.classes)]
            if known[target.name].nunique() < 2:
                return None
        guesses = baselines.estimates([target], known, held_out, demographics)
        if "demographics" not in guesses:
            return None
        estimates.append(guesses["demographics"].set_axis(held_out.index))
    return pd.concat(estimates).sort_index()
