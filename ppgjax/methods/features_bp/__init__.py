"""Blood pressure from the features of the facial-PPG paper, by an ensemble. Start reading at task.py."""

from collections.abc import Collection

from ml_collections import FrozenConfigDict

from ppgjax.config import frozen
from ppgjax.config.common import COMMON, TRAIN
from ppgjax.config.fields import Field, When, when
from ppgjax.config.ranges import (
    COUNT,
    NAME_LIST,
    NOT_NEGATIVE,
    POSITIVE,
    SHARE,
    Range,
    list_of,
    whole,
)
from ppgjax.methods.features_bp.estimator import EnsembleEstimator
from ppgjax.methods.features_bp.task import FeaturesBp
from ppgjax.runs import stacking
from ppgjax.runs.method import Method
from ppgjax.tasks import fields

# What each learner is tuned over: a meaning, the range of one value, and the learners that have it.
GRIDS = {
    "features": (
        "How many of the best-ranked features it gets",
        COUNT,
        ("ridge", "forest", "svr", "gaussian_process", "boosting", "mlp", "resnet"),
    ),
    "penalty": ("The L2 penalty", POSITIVE, ("ridge", "mlp")),
    "trees": ("The number of trees", COUNT, ("forest", "boosting")),
    "leaf": ("The fewest windows in a leaf", COUNT, ("forest", "boosting")),
    "depth": ("The depth of a tree", COUNT, ("boosting",)),
    "rate": ("The learning rate", POSITIVE, ("boosting", "resnet")),
    "cost": ("SVR's C", POSITIVE, ("svr",)),
    "margin": ("SVR's epsilon, in standard deviations", POSITIVE, ("svr",)),
    "reach": ("The RBF length scale, over the root of the feature count", POSITIVE, ("svr", "gaussian_process")),
    "rows": ("The most windows that it is fitted on", COUNT, ("svr", "gaussian_process")),
    "noise": ("The noise variance", POSITIVE, ("gaussian_process",)),
    "width": ("The hidden width", COUNT, ("mlp", "resnet")),
    "steps": ("Optimiser steps", COUNT, ("mlp", "resnet")),
    "decay": ("Weight decay", POSITIVE, ("resnet",)),
}


def _has(learner: str) -> When:
    return When(f"model.learners has {learner}", lambda config: learner in config["model.learners"])


FIELDS = (
    fields.TARGETS,
    *fields.PRESSURE_LIMITS,
    *stacking.FIELDS,
    Field("task.normalise", "Scale each window's pulse; without it a run is tied to one sensor"),
    Field("task.graph_features", "Add measures of the PPG's visibility graphs to the features", if_missing=False),
    Field("task.extra", "Further labels to use as features", NAME_LIST, shared=True),
    Field("model.learners", "The members of the ensemble", shared=True),
    Field("model.demographics", "Use age, sex, height and weight"),
    Field("model.correct", "Correct the blend by age and sex", read_if=when("model.demographics", True)),
    Field("model.folds", "Inner folds", whole(2, 10**6)),
    Field(
        "model.outlier_share",
        "The share of a feature's values that is clipped at each end",
        Range(float, 0, 0.5, below=True),
    ),
    Field("model.least_known", "The share of windows that must have a feature", SHARE),
    Field("model.shrinkage", "The pull towards equal weights, counted in subjects", NOT_NEGATIVE),
    fields.WINDOW_SECONDS.meant_as("The length of a window; 0 takes the data's usual stretch, from 2 to 20 s"),
    COMMON["model.name"].meant_as("`stack` blends the learners, and `best` takes one"),
    *(
        Field(f"model.{learner}.{name}", meaning, list_of(each), read_if=_has(learner))
        for name, (meaning, each, learners) in GRIDS.items()
        for learner in learners
    ),
)
# The ensemble is not trained in steps. Of `train` it reads only the batch size, for estimating.
IGNORES = ("data.ecg", "calibration.head_penalty", *(field.name for field in TRAIN if field.name != "train.batch_size"))


class FeatureEnsemble(Method):
    """The method whose ensemble can take other runs as members."""

    def configure(self, config: FrozenConfigDict, chosen: Collection[str], trust_code: bool) -> FrozenConfigDict:
        """Tie the config to the runs of `task.runs`, as they are now."""
        return frozen(config, stacking.pinned_fields(config))

    def make_task(self, config: FrozenConfigDict, trust_code: bool) -> FeaturesBp:
        return FeaturesBp(config, stacking.base_models(config, trust_code))


METHOD = FeatureEnsemble(
    FeaturesBp, FIELDS, EnsembleEstimator, IGNORES, unexplained="its report has feature importances"
)
