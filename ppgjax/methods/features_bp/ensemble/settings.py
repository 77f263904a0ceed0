"""Check the ensemble's `model` section before any work is done."""

from ml_collections import ConfigDict

from ppgjax.errors import InputError, choose
from ppgjax.methods.features_bp.ensemble.blending import BLENDS
from ppgjax.methods.features_bp.ensemble.learners import LEARNERS


def check_settings(model: ConfigDict, has_base_models: bool) -> None:
    """Refuse settings with which the ensemble cannot be fitted."""
    choose(BLENDS, model.name, "model.name")
    if not (model.learners or has_base_models) or len(set(model.learners)) < len(model.learners):
        raise InputError(f"model.learners takes one or more of {', '.join(LEARNERS)}, each once")
    if model.outlier_share >= 0.5 or model.least_known > 1:
        raise InputError("model.outlier_share must be below 0.5, and model.least_known at most 1")
    for name in model.learners:
        choose(LEARNERS, name, "learner in model.learners")
        for field, values in model[name].items():
            if not isinstance(values, tuple) or not values or not all(0 < value < float("inf") for value in values):
                raise InputError(f"model.{name}.{field} takes one or more numbers above 0, not {values}")
