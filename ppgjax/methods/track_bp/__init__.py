"""Following a person's pressure between cuff readings.

measuring.py and pulse_shape.py turn windows into features, and task.py into examples. process.py is the model, and
network.py the module round it, which training.py trains on the schedules of schedules.py. following.py applies it to
one person, for monitor.py and for the scores of cases.py. estimator.py joins all these.
"""

from collections.abc import Collection, Sequence

import pandas as pd
from ml_collections import FrozenConfigDict

from ppgjax.config import frozen
from ppgjax.errors import InputError
from ppgjax.evaluation.report.section import Section
from ppgjax.evaluation.report.summary import Metrics
from ppgjax.evaluation.scores import Baselines
from ppgjax.io.paths import Location
from ppgjax.methods.track_bp import cases, scores
from ppgjax.methods.track_bp.estimator import TrackerEstimator
from ppgjax.methods.track_bp.fields import FIELDS, IGNORED
from ppgjax.methods.track_bp.following import SINCE
from ppgjax.methods.track_bp.task import BeatPairs, TrackBp
from ppgjax.runs.estimators.base import Estimator
from ppgjax.runs.estimators.neural import NeuralEstimator
from ppgjax.runs.method import Method
from ppgjax.runs.store import run_folder
from ppgjax.runs.store.files import read_json
from ppgjax.tasks.base import Task
from ppgjax.tasks.targets import Target


class Tracking(Method):
    """The tracker is scored on several schedules of readings. Its graph variant trains an ordinary network first."""

    def configure(self, config: FrozenConfigDict, chosen: Collection[str], trust_code: bool) -> FrozenConfigDict:
        """A user's features are cached with the examples, so they must be named in the section `task`."""
        if config.task.features not in ("", config.tracking.features):
            raise InputError("task.features is set by the run; leave it empty, and set tracking.features")
        return frozen(config, {"task.features": config.tracking.features})

    def make_task(self, config: FrozenConfigDict, trust_code: bool) -> Task:
        return BeatPairs(config) if config.tracking.network_only else TrackBp(config)

    def estimator_for(self, task: Task) -> type[Estimator]:
        return NeuralEstimator if isinstance(task, BeatPairs) else TrackerEstimator

    def score(
        self,
        targets: Sequence[Target],
        test: pd.DataFrame,
        estimates: pd.DataFrame,
        baselines: Baselines,
        by: Sequence[str] = (),
    ) -> Metrics:
        """Score each schedule. Changes within a record are left out, as the cuff's readings would get the credit."""
        metrics = super().score(targets, test, estimates, baselines, by)
        if SINCE not in estimates:
            return metrics
        own = scores.score(test.reset_index(drop=True))
        return metrics | {"within_records": {}, "conditions": cases.words(own["main"]), "tracking": own}

    def sections(self, metrics: Metrics, predictions: pd.DataFrame) -> list[Section]:
        """Show three people, the schedules, the changes and the low pressures."""
        from ppgjax.methods.track_bp import report  # A prediction should not wait for Matplotlib.

        return report.sections(metrics, predictions)

    def finish_final(self, final: Location, folds: Sequence[Location], pooled: Metrics) -> Metrics:
        """Use the folds' intervals, or the final model's own where the folds had too few people to fit any."""
        own = read_json(final / run_folder.VALIDATION)["intervals"]
        return {"intervals": {name: x if x["half_width"] else own[name] for name, x in pooled["intervals"].items()}}


METHOD = Tracking(TrackBp, FIELDS, TrackerEstimator, ignores=IGNORED)
