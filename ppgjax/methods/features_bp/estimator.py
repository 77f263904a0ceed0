"""The estimator of `features_bp`."""

import time
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np
from jaxtyping import Array

from ppgjax.data.batches import Fetch
from ppgjax.data.splits import undersampled
from ppgjax.data.windows import Window
from ppgjax.evaluation.scores import validation_scores
from ppgjax.io.paths import Location
from ppgjax.methods.features_bp.task import FeaturesBp
from ppgjax.runs.estimators import postprocessing
from ppgjax.runs.estimators.base import Batches, Estimator
from ppgjax.runs.splitting.splits import Splits
from ppgjax.runs.store import resuming, run_folder
from ppgjax.tasks.base import Arrays, Task
from ppgjax.training import mesh


class EnsembleEstimator(Estimator):
    """A model that is fitted in one call on the host. Its weights are plain arrays."""

    task: FeaturesBp
    uses_devices = needs_validation = False

    def fit(self, splits: Splits, frozen: Sequence[Location], check_lock: Callable[[], None]) -> None:
        """Fit the model, and the intervals on its errors in inner folds. There is nothing to resume."""
        if resuming.is_fitted(self.folder):
            self.restore()
            return
        self._begin(splits)
        start, train = time.monotonic(), undersampled(splits.train, self.config.thinning, self.config.seed)
        inputs = self.reader(splits.examples.inputs)(train.index.to_numpy())
        if self.config.task.runs:
            inputs["leaked"] = self.task.base_models.check_leakage(splits, train.subject, inputs["leaked"])
        weights, summary, errors = self.task.fit(inputs, train, self.targets, splits.source.neighbours_related)
        mesh.on_leader(lambda: run_folder.save_fitted(self.folder, weights))
        self.restore()
        estimates = errors + train[list(errors)].to_numpy(float)
        self.summary = {"training": {"seconds": time.monotonic() - start} | summary}
        self.summary["validation"] = validation_scores(self.targets, train, estimates)
        self.summary |= postprocessing.fit_intervals(errors, estimates, train, leaky=False)  # Inner folds.

    @staticmethod
    def encode(task: Task, inputs: Arrays, key: Array | None) -> np.ndarray:
        """Give the features. This runs on the host, and nothing in it is random."""
        return cast(FeaturesBp, task).features(inputs).to_numpy()

    def embed(self, windows: Sequence[Window]) -> np.ndarray:
        """Give the features that the model reads."""
        return self.task.features(self.task.prepare(windows)).to_numpy()

    def inputs(self, windows: Sequence[Window]) -> np.ndarray:
        """Give the features, as `embed` does."""
        return self.embed(windows)

    def personal_data(self) -> list[str]:
        """Name the kernel models, whose `centres` are the features of their training examples."""
        learners = sorted({name.partition(".")[0] for name in self.weights if name.endswith(".centres")})
        return [f"the features of training examples, in {' and '.join(learners)} of model.learners"] if learners else []

    def _load_weights(self) -> dict[str, np.ndarray]:
        return run_folder.load_fitted(self.folder)

    def _raw_estimates(self, read: Fetch, rows: np.ndarray) -> Batches:
        size = self.config.train.batch_size
        for start in range(0, len(rows), size):
            inputs = read(rows[start : start + size])
            yield self.task.estimate(self.weights, inputs, self.targets), inputs
