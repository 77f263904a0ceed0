"""Following a person's pressure between cuff readings. Start reading at task.py."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ppgjax.evaluation.report.section import Section
from ppgjax.evaluation.report.summary import Metrics
from ppgjax.evaluation.scores import Baselines
from ppgjax.io.paths import Location
from ppgjax.methods.features_bp.ensemble.arrays import nest, under
from ppgjax.methods.track_bp import intervals, scores
from ppgjax.methods.track_bp.estimator import NetworkTracker, Tracker
from ppgjax.methods.track_bp.fields import FIELDS
from ppgjax.methods.track_bp.task import TrackBp
from ppgjax.runs.estimators.base import Estimator
from ppgjax.runs.estimators.neural import NeuralEstimator
from ppgjax.runs.method import Method
from ppgjax.runs.store import run_folder
from ppgjax.tasks.base import Task
from ppgjax.tasks.targets import Target


class Tracking(Method):
    """It is scored on several schedules of readings, and its intervals widen with time."""

    def estimator_for(self, task: Task) -> type[Estimator]:
        """The stage that trains the network is an ordinary one."""
        if task.config.tracking.network_only:
            return NeuralEstimator
        return NetworkTracker if task.config.tracking.network else Tracker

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
        if scores.SINCE not in estimates:
            return metrics
        return metrics | {"within_records": {}, "tracking": scores.score(test, estimates, baselines)}

    def sections(self, metrics: Metrics, predictions: pd.DataFrame) -> list[Section]:
        """Show the schedules, the changes and three people."""
        from ppgjax.methods.track_bp import report  # A prediction should not wait for Matplotlib.

        return report.sections(metrics, predictions)

    def finish_final(self, final: Location, folds: Sequence[Location], pooled: Metrics) -> Metrics:
        """Store the median of the folds' intervals at each age of the cuff reading."""
        each = [under("intervals", run_folder.load_fitted(fold)) for fold in folds]
        each = [fitted for fitted in each if len(fitted["minutes"])]
        if each:
            minutes = np.unique(np.concatenate([fitted["minutes"] for fitted in each]))
            widths = np.median([intervals.half_widths(fitted, minutes) for fitted in each], axis=0)
            median = nest("intervals", {"minutes": minutes, "half_widths": widths})
            run_folder.save_fitted(final, run_folder.load_fitted(final) | median)
        return {"intervals": pooled["intervals"]}


METHOD = Tracking(TrackBp, FIELDS, Tracker, ignores=("data.ecg", "pooling.seconds", "calibration.head_penalty"))
