"""The ensemble's members, each a learner with its preprocessing, and their tuning by cross-validation over subjects."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sklearn
from jaxtyping import Bool, Float, Shaped
from ml_collections import ConfigDict

from ppgjax.errors import InputError
from ppgjax.methods.features_bp.ensemble.arrays import Arrays, Estimates, nest, under
from ppgjax.methods.features_bp.ensemble.columns import apply_columns, fit_columns
from ppgjax.methods.features_bp.ensemble.learners import LEARNERS

Setting = Mapping[str, Any]


class Rows(NamedTuple):
    """The learners' inputs: each example's raw `features`, and the points of its typical `beat`. NaN is missing."""

    features: Float[np.ndarray, "rows features"]
    beat: Float[np.ndarray, "rows points"]

    def take(self, rows: np.ndarray) -> "Rows":
        """Select examples, by row numbers or by a mask."""
        return Rows(self.features[rows], self.beat[rows])


@dataclass(frozen=True, eq=False)
class Choice:
    """One `setting` of a learner, cross-validated: each row's held-out estimate, and each fold's model."""

    setting: Setting
    estimates: Estimates
    models: Sequence[Arrays]


class Fold(NamedTuple):
    """One fold of a cross-validation, as masks: a model is fitted on the rows `inside`, and estimates those `held`."""

    inside: Bool[np.ndarray, " rows"]
    held: Bool[np.ndarray, " rows"]


def subject_folds(subjects: Shaped[np.ndarray, " rows"], folds: int, seed: int, related: bool = False) -> list[Fold]:
    """Split rows into folds, so that each subject is held out exactly once.

    If neighbours in sorted order are `related`, each fold holds out a block of consecutive subjects, and does not train
    on the subject at either side of it.
    """
    names, positions = np.unique(subjects, return_inverse=True)
    if not 2 <= folds <= len(names):
        raise InputError(f"model.folds must be from 2 to the {len(names)} training subjects, not {folds}")
    if not related:
        numbers = (np.random.default_rng(seed).permutation(len(names)) % folds)[positions]
        return [Fold(numbers != fold, numbers == fold) for fold in range(folds)]
    made = []
    for block in np.array_split(np.arange(len(names)), folds):
        first, last = block[0], block[-1]
        beyond_neighbours = (positions < first - 1) | (positions > last + 1)
        made.append(Fold(beyond_neighbours, (first <= positions) & (positions <= last)))
    if not all(fold.inside.any() for fold in made):
        raise InputError(
            f"{len(names)} training subjects are too few for inner folds without neighbouring records; use more"
        )
    return made


def fit_preprocessing(rows: Rows, y: Estimates, config: ConfigDict) -> Arrays:
    """Learn the preprocessing that all members share, from training rows."""
    columns = fit_columns(rows.features, y, config.outlier_share, config.least_known)
    if not len(columns["position"]):
        raise InputError("no feature varies among the training examples; use more subjects")
    known = rows.beat[np.isfinite(rows.beat).all(axis=1)]
    return nest("columns", columns) | {"beat": known.mean(axis=0) if len(known) else np.zeros(rows.beat.shape[1])}


def fit_member(name: str, setting: Setting, preprocessing: Arrays, rows: Rows, y: Estimates, seed: int) -> Arrays:
    """Fit one learner on the highest-ranked features."""
    columns = {key: values[: setting["features"]] for key, values in under("columns", preprocessing).items()}
    model = {**preprocessing, **nest("columns", columns)}
    own = {key: value for key, value in setting.items() if key != "features"}
    # Preprocessed inputs are finite. scikit-learn's checks are skipped, as they take as long as growing a small tree.
    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        return model | nest("learner", LEARNERS[name].fit(_table(name, model, rows), y, seed, **own))


def member_estimates(name: str, model: Arrays, rows: Rows) -> Estimates:
    return LEARNERS[name].estimate(under("learner", model), _table(name, model, rows))


def _table(name: str, model: Arrays, rows: Rows) -> np.ndarray:
    """The learner's input: preprocessed features, followed by the beat if it takes one."""
    x = apply_columns(under("columns", model), rows.features)
    if not LEARNERS[name].takes_beat:
        return x
    beat = np.where(np.isnan(rows.beat), model["beat"], rows.beat)
    return np.hstack([x, beat])


def choose_settings(
    names: Sequence[str], rows: Rows, y: Estimates, folds: Sequence[Fold], config: ConfigDict, seed: int
) -> dict[str, Choice]:
    """Tune each learner by grid search. Preprocessing is fitted anew in each fold, so held-out rows never shape it."""
    preprocessings = [fit_preprocessing(rows.take(inside), y[inside], config) for inside, _ in folds]

    def trial(name: str, setting: Setting) -> Choice:
        estimates, models = np.empty_like(y), []
        for (inside, held), preprocessing in zip(folds, preprocessings, strict=True):
            models.append(fit_member(name, setting, preprocessing, rows.take(inside), y[inside], seed))
            estimates[held] = member_estimates(name, models[-1], rows.take(held))
        return Choice(setting, estimates, models)

    best = {}
    for name in names:
        trials = (trial(name, setting) for setting in _grid(config[name]))
        best[name] = min(trials, key=lambda choice: np.abs(choice.estimates - y).mean())
    return best


def _grid(values: ConfigDict) -> list[Setting]:
    return [dict(zip(values.keys(), point, strict=True)) for point in itertools.product(*values.values())]
