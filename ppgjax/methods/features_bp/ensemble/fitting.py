"""The whole model: members tuned by inner cross-validation, then blended and corrected. Targets are standardised."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from ml_collections import ConfigDict

from ppgjax.methods.features_bp.ensemble import blending
from ppgjax.methods.features_bp.ensemble.arrays import Arrays, Estimates, nest, under
from ppgjax.methods.features_bp.ensemble.members import (
    Choice,
    Fold,
    Rows,
    Setting,
    choose_settings,
    fit_member,
    fit_preprocessing,
    member_estimates,
    subject_folds,
)

IMPORTANCE_ROWS = 400  # The most rows of each fold on which feature importances are measured.


class Evidence(NamedTuple):
    """The ensemble's inputs: `people` has age and sex, and `base_models` other runs' estimates. NaN is unknown."""

    rows: Rows
    people: Float[np.ndarray, "rows 2"]
    base_models: Float[np.ndarray, "rows models targets"]


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted ensemble, and what its inner cross-validation found. Errors are in standard deviations of the target.

    Attributes:
        model: The arrays to store, which are all that `ensemble_estimates` needs.
        settings: The hyperparameters chosen for each learner.
        errors: The mean absolute error of each member, then of the blend, then of the corrected blend.
        importances: How much the blend's error grows when a feature is shuffled among the rows of a fold.
        residuals: Each row's estimate minus its target, from the whole model fitted without that row's fold.
    """

    model: Arrays
    settings: Mapping[str, Setting]
    errors: Float[np.ndarray, "models targets"]
    importances: Float[np.ndarray, "features targets"]
    residuals: Float[np.ndarray, "rows targets"]


def fit_ensemble(
    evidence: Evidence, y: Estimates, subjects: np.ndarray, config: ConfigDict, seed: int, related: bool = False
) -> Fit:
    """Tune each learner, fit the blend and the correction on their held-out estimates, and refit them on all rows.

    A base model's estimate must come from a model that never saw that subject. For `related`, see `subject_folds`.
    """
    folds = subject_folds(subjects, config.folds, seed, related)
    choices = choose_settings(config.learners, evidence.rows, y, folds, config, seed)
    members = _all_members([choice.estimates for choice in choices.values()], evidence.base_models)
    shrinkage = config.shrinkage / len(set(subjects))
    model = _fit_second_level(members, evidence.people, y, config, shrinkage)
    preprocessing = fit_preprocessing(evidence.rows, y, config)
    model["known"] = preprocessing["columns.position"]
    for name, choice in choices.items():
        model |= nest(name, fit_member(name, choice.setting, preprocessing, evidence.rows, y, seed))
    combined = _cross_validate_second_level(members, evidence.people, y, folds, config, shrinkage)
    blended, corrected = combined[:, 0], combined[:, 1]
    errors = np.abs(np.concatenate([members, combined], axis=1) - y[:, None]).mean(axis=0)
    importances = _importances(choices, model, evidence.rows, y - blended, folds, seed)
    settings = {name: choice.setting for name, choice in choices.items()}
    return Fit(model, settings, errors, importances, corrected - y)


def ensemble_estimates(model: Arrays, learners: Sequence[str], evidence: Evidence) -> Estimates:
    own = [member_estimates(name, under(name, model), evidence.rows) for name in learners]
    members = _all_members(own, evidence.base_models)
    return _second_level_estimates(model, members, evidence.people)[:, -1]


def _all_members(own: Sequence[np.ndarray], base_models: np.ndarray) -> np.ndarray:
    """The learners' and base models' estimates, shaped (rows, members, targets).

    A base model's missing estimate is replaced by the learners' mean or, if there are none, by the training mean.
    """
    fallback = np.mean(own, axis=0)[:, None] if own else 0.0
    filled = np.where(np.isnan(base_models), fallback, base_models)
    return np.concatenate([*(estimates[:, None] for estimates in own), filled], axis=1)


def _fit_second_level(
    members: np.ndarray, people: np.ndarray, y: np.ndarray, config: ConfigDict, shrinkage: float
) -> dict[str, np.ndarray]:
    blend = blending.BLENDS[config.name](members, y, shrinkage)
    residuals = y - blending.blend(blend, members) if config.correct else np.zeros_like(y)
    return nest("blend", blend) | nest("correction", blending.fit_correction(people, residuals, shrinkage))


def _second_level_estimates(model: Arrays, members: np.ndarray, people: np.ndarray) -> np.ndarray:
    """The blend before and after the correction, shaped (rows, 2, targets)."""
    blended = blending.blend(under("blend", model), members)
    return np.stack([blended, blended + blending.correction(under("correction", model), people)], axis=1)


def _cross_validate_second_level(
    members: np.ndarray, people: np.ndarray, y: np.ndarray, folds: Sequence[Fold], config: ConfigDict, shrinkage: float
) -> np.ndarray:
    estimates = np.empty((len(y), 2, y.shape[1]))
    for train, held_out in folds:
        fitted = _fit_second_level(members[train], people[train], y[train], config, shrinkage)
        estimates[held_out] = _second_level_estimates(fitted, members[held_out], people[held_out])
    return estimates


def _importances(
    choices: Mapping[str, Choice], model: Arrays, rows: Rows, residuals: np.ndarray, folds: Sequence[Fold], seed: int
) -> np.ndarray:
    """Permutation importance (Breiman 2001), measured with each fold's models on its held-out subjects."""
    rng, growth = np.random.default_rng(seed), []
    for fold, (_, its_rows) in enumerate(folds):
        held_out = rng.permutation(np.flatnonzero(its_rows))[:IMPORTANCE_ROWS]
        shifts = np.zeros((rows.features.shape[1], *residuals[held_out].shape))
        for (name, choice), weight in zip(choices.items(), model["blend.weights"], strict=False):
            used = choice.models[fold]["columns.position"]
            shuffled = member_estimates(name, choice.models[fold], _shuffled(rows.take(held_out), used))
            shifts[used] += weight * (shuffled.reshape(len(used), len(held_out), -1) - choice.estimates[held_out])
        growth.append(np.abs(residuals[held_out] - shifts) - np.abs(residuals[held_out]))
    return np.concatenate(growth, axis=1).mean(axis=1)


def _shuffled(rows: Rows, columns: np.ndarray) -> Rows:
    """A copy of the rows for each column, with that column shifted by a row. The rows must be in random order."""
    copies = np.tile(rows.features, (len(columns), 1, 1))
    copies[np.arange(len(columns)), :, columns] = np.roll(rows.features[:, columns], 1, axis=0).T
    return Rows(np.concatenate(copies), np.tile(rows.beat, (len(columns), 1)))
