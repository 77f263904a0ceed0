"""Fitting and applying the ensemble. Its targets are standardised here, and come back in physical units."""

import time
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np
import pandas as pd
from jaxtyping import Array

from ppgjax.data.batches import Fetch
from ppgjax.data.splits import undersampled
from ppgjax.data.windows import Window
from ppgjax.errors import InputError
from ppgjax.evaluation.scores import validation_scores
from ppgjax.io.paths import Location
from ppgjax.methods.features_bp.ensemble.fitting import Evidence, ensemble_estimates, fit_ensemble
from ppgjax.methods.features_bp.ensemble.members import Rows
from ppgjax.methods.features_bp.ensemble.summary import summarise
from ppgjax.methods.features_bp.task import FeaturesBp
from ppgjax.runs.estimators import postprocessing
from ppgjax.runs.estimators.base import Batches, Estimator
from ppgjax.runs.splitting.splits import Splits
from ppgjax.runs.store import resuming, run_folder
from ppgjax.tasks.base import Arrays, Task
from ppgjax.tasks.targets import Number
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
        resuming.begin(self.folder, self.manifest, splits)
        start, train = time.monotonic(), undersampled(splits.train, self.config.thinning, self.config.seed)
        inputs = self.reader(splits.examples.inputs)(train.index.to_numpy())
        if self.config.task.runs:
            inputs["leaked"] = self.task.base_models.check_leakage(splits, train.subject, inputs["leaked"])
        if empty := [name for name in self.config.task.extra if self.task.features(inputs)[name].isna().all()]:
            raise InputError(f"no training example has a label {empty[0]!r}; correct task.extra")
        mean, scale = self._scaling()
        labels, model = train[self._numbers].to_numpy(float), self.config.model
        subjects, related = train.subject.to_numpy(str), splits.source.neighbours_related
        fit = fit_ensemble(self._evidence(inputs), (labels - mean) / scale, subjects, model, self.config.seed, related)
        scales = dict(zip(self._numbers, scale.tolist(), strict=True))
        summary = summarise(fit, model, [*model.learners, *self.config.task.runs], self.task.fitted.columns, scales)
        mesh.on_leader(lambda: run_folder.save_fitted(self.folder, fit.model))
        self.restore()
        errors = pd.DataFrame(fit.residuals * scale, columns=self._numbers)
        estimates = errors + labels
        self.summary = {"training": {"seconds": time.monotonic() - start} | summary}
        self.summary["validation"] = validation_scores(self.targets, train, estimates)
        self.summary |= postprocessing.fit_intervals(errors, estimates, train, leaky=False)  # Inner folds.

    @staticmethod
    def encode(task: Task, inputs: Arrays, key: Array | None) -> np.ndarray:
        """Give the features. This runs on the host, and nothing in it is random."""
        return cast(FeaturesBp, task).features(inputs).to_numpy()

    def embed(self, windows: Sequence[Window]) -> np.ndarray:
        return self.task.features(self.task.prepare(windows)).to_numpy()

    def personal_data(self) -> list[str]:
        """Name the kernel models, whose `centres` are the features of their training examples."""
        learners = sorted({name.partition(".")[0] for name in self.weights if name.endswith(".centres")})
        return [f"the features of training examples, in {' and '.join(learners)} of model.learners"] if learners else []

    def _load_weights(self) -> dict[str, np.ndarray]:
        return run_folder.load_fitted(self.folder)

    def _raw_estimates(self, read: Fetch, rows: np.ndarray) -> Batches:
        size, (mean, scale) = self.config.train.batch_size, self._scaling()
        for start in range(0, len(rows), size):
            inputs = read(rows[start : start + size])
            evidence = self._evidence(inputs)
            estimates = mean + scale * ensemble_estimates(self.weights, self.config.model.learners, evidence)
            yield pd.DataFrame(estimates, columns=self._numbers).assign(missing=self._missing(inputs, evidence)), inputs

    def _scaling(self) -> tuple[np.ndarray, np.ndarray]:
        numbers = cast(Sequence[Number], self.targets)
        return np.array([number.mean for number in numbers]), np.array([number.scale for number in numbers])

    def _evidence(self, inputs: Arrays) -> Evidence:
        table, (mean, scale) = self.task.features(inputs), self._scaling()
        base_estimates = np.empty((len(table), 0, len(self.targets)))
        if self.config.task.runs:
            base_estimates = (self.task.base_models.average(inputs["base_estimates"], inputs["leaked"]) - mean) / scale
        people = table.reindex(columns=["age", "sex"]).to_numpy(float)
        return Evidence(Rows(table.to_numpy(), inputs["beat"].astype(float)), people, base_estimates)

    def _missing(self, inputs: Arrays, evidence: Evidence) -> list[str]:
        """For each row, what training knew and the row does not, apart from single landmarks."""
        table, given = self.task.features(inputs), (*self.task.demographics, *self.config.task.extra)
        asked = [name for name in table.columns[self.weights["known"]] if name in given]
        absent = table[asked].isna().assign(beat=np.isnan(inputs["beat"]).any(axis=1))
        if self.config.task.runs:
            absent["runs"] = np.isnan(evidence.base_models).any(axis=(1, 2))
        return [" ".join(absent.columns[row]) for row in absent.to_numpy()]
