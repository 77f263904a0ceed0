"""What the inner cross-validation found, for metrics.json and the report."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from ml_collections import ConfigDict

from ppgjax.methods.features_bp.ensemble.fitting import Fit

FEATURES_SHOWN = 15
MEMBERS = (
    "Each learner's MAE in {folds} folds of the training subjects, and its weight in the blend. The last two rows are "
    "the blend. These folds also chose the settings, so the figures are slightly optimistic."
)
IMPORTANCE = (
    "A bar is how much the MAE grows, in the target's unit, when that feature is shuffled among the held-out subjects "
    "of each training fold. Features that resemble each other share their credit."
)


def summarise(
    fit: Fit, model: ConfigDict, members: Sequence[str], columns: Sequence[str], scales: Mapping[str, float]
) -> dict[str, Any]:
    """Describe a fitted ensemble, with errors in the targets' own units.

    `scales` holds each target's standard deviation, by name, which converts standardised errors to its units.

    Returns the "settings", "inner_mae", "weights" and "importances" for metrics.json, and "sections" for the report.
    """
    scale, names = pd.Series(scales), [*members, model.name, "corrected by age and sex"]
    errors = pd.DataFrame(fit.errors, names, scale.index) * scale
    weights = pd.DataFrame(fit.model["blend.weights"], members, scale.index)
    importances = pd.DataFrame(fit.importances, columns, scale.index) * scale
    return {
        "settings": dict(fit.settings),
        "inner_mae": errors.to_dict(),
        "weights": weights.to_dict(),
        "importances": importances[importances.any(axis=1)].to_dict(),
        "sections": [
            {
                "title": "Learners",
                "text": MEMBERS.format(folds=model.folds),
                "table": _table(fit, errors, weights),
            },
            *(_bars(importances[target]) for target in scales if model.learners),
        ],
    }


def _table(fit: Fit, errors: pd.DataFrame, weights: pd.DataFrame) -> dict[str, list[str]]:
    numbers = errors.add_suffix(" MAE").join(weights.add_suffix(" weight")).map("{:.2f}".format, na_action="ignore")
    settings = {
        name: ", ".join(f"{key} {value:g}" for key, value in each.items()) for name, each in fit.settings.items()
    }
    return numbers.assign(settings=pd.Series(settings)).fillna("").reset_index(names="model").to_dict("list")


def _bars(importances: pd.Series) -> dict[str, Any]:
    bars = importances.nlargest(FEATURES_SHOWN).to_dict()
    return {"title": f"Feature importances for {importances.name}", "text": IMPORTANCE, "bars": bars}
