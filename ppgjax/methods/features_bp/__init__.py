"""Blood pressure from the features of the facial-PPG paper, by an ensemble. Start reading at task.py."""

from collections.abc import Collection

from ml_collections import FrozenConfigDict

from ppgjax.config import frozen
from ppgjax.config.common import TRAIN
from ppgjax.methods.features_bp.estimator import EnsembleEstimator
from ppgjax.methods.features_bp.fields import FIELDS
from ppgjax.methods.features_bp.task import FeaturesBp
from ppgjax.runs import stacking
from ppgjax.runs.method import Method

# It takes no steps, and estimates in batches.
IGNORES = ("data.ecg", "calibration.head_penalty", *(field.name for field in TRAIN if field.name != "train.batch_size"))


class FeatureEnsemble(Method):
    """Its ensemble can take other runs as members."""

    def configure(self, config: FrozenConfigDict, chosen: Collection[str], trust_code: bool) -> FrozenConfigDict:
        """Tie the config to the runs of `task.runs`, as they are now."""
        return frozen(config, stacking.pinned_fields(config))

    def make_task(self, config: FrozenConfigDict, trust_code: bool) -> FeaturesBp:
        """Open those runs for the task."""
        return FeaturesBp(config, stacking.base_models(config, trust_code))


METHOD = FeatureEnsemble(
    FeaturesBp, FIELDS, EnsembleEstimator, IGNORES, unexplained="its report has feature importances"
)
