"""Estimators: a task with its weights. Whether that is a neural network or a classical model is decided here alone."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import jax
import pandas as pd

from ppgjax.io.paths import Location
from ppgjax.methods.features_bp.estimator import ClassicalEstimator
from ppgjax.methods.track_bp.estimator import NetworkTracker, Tracker
from ppgjax.registry import names_code
from ppgjax.runs.estimators.base import Estimator
from ppgjax.runs.estimators.neural import NeuralEstimator
from ppgjax.runs.splitting.splits import Splits
from ppgjax.runs.store import run_folder
from ppgjax.tasks import make_task
from ppgjax.tasks.base import Arrays, ClassicalTask, Task
from ppgjax.tasks.targets import Category, Target


def estimator_class(task: Task) -> type[Estimator]:
    """Choose the kind of estimator."""
    if task.needs_cuff:
        return NetworkTracker if task.stages() else Tracker
    return ClassicalEstimator if isinstance(task, ClassicalTask) else NeuralEstimator


def fit(
    task: Task,
    splits: Splits,
    folder: Location,
    frozen: Sequence[Location],
    chosen: Sequence[str],
    check_lock: Callable[[], None],
) -> Estimator:
    """Fit the statistics, the weights and the post-processing, and store them. It resumes what the folder holds."""
    first_batch = task.read_batch(splits.examples.inputs, splits.train.index[:2].to_numpy())
    targets, fitted = fit_statistics(task, splits.train, first_batch)
    fingerprint, simulated = splits.examples.fingerprint, splits.source.simulated
    unchecked = bool(splits.pretraining and splits.pretraining.incomplete)
    manifest = run_folder.Manifest(
        task.config, targets, fitted, fingerprint, simulated, chosen, overlap_unchecked=unchecked
    )
    estimator = estimator_class(task)(task, manifest, folder)
    estimator.fit(splits, frozen, check_lock)
    return estimator


def fit_statistics(task: Task, training: pd.DataFrame, batch: Arrays) -> tuple[list[Target], dict[str, Any]]:
    """Fit what is needed before any weights are.

    `batch` holds the arrays of a few of them, which show a user's own network the shape of its input.
    """
    config, targets, fitted = task.config, list(task.targets(training)), task.fit_statistics(training)
    if any(map(names_code, [config.model.name, *config.model.parts])):
        encoded = jax.eval_shape(task.with_fitted(fitted).encode, dict(batch))
        fitted |= {"input_shape": encoded.shape[1:], "input_dtype": encoded.dtype.name}
    if names_code(config.train.loss) and all(isinstance(target, Category) for target in targets):
        targets = [replace(target, penalty=config.train.loss) for target in targets]
    return targets, fitted


def restore(folder: Location, manifest: run_folder.Manifest, base_models: Any = None) -> Estimator:
    """Bring a run back into memory. This imports any code that its config names."""
    task = make_task(manifest.config, base_models)
    estimator = estimator_class(task)(task, manifest, folder)
    estimator.restore()
    return estimator
