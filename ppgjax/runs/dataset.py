"""From a config to its examples and targets, with no training."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import jax
import pandas as pd
from ml_collections import ConfigDict

from ppgjax.data.examples import prepare
from ppgjax.io.recording import Recording
from ppgjax.registry import names_code
from ppgjax.runs.estimators import transfer
from ppgjax.runs.method import estimator_class
from ppgjax.runs.resolve import resolve
from ppgjax.runs.splitting.leakage import split
from ppgjax.tasks.base import Arrays, Task
from ppgjax.tasks.preprocessing import CAMERA
from ppgjax.tasks.targets import Category, Target
from ppgjax.training.dataset import Dataset


def dataset(config: ConfigDict, data: Iterable[Recording] | None = None, *, trust_code: bool = False) -> Dataset:
    """Give the examples, labels and split that `ppgjax.train` would use, for a loop of your own.

    Args:
        config: The experiment, such as `experiments.configs.get("vgtl_bp:cpu")`. It is not changed.
        data: Recordings in memory, each with its subject, in place of the config's data set.
        trust_code: Let the other runs that the config builds on import the modules that they name.

    Returns:
        The examples, whose arrays stay on disk in the cache that training uses.
    """
    config, task, source = resolve(config, data, trust_code=trust_code)
    # ImageNet holds none of our subjects, and asking about it would download its weights.
    only_imagenet = config.model.weights == "imagenet" and not config.model.runs
    pretraining_subjects = None if only_imagenet else transfer.pretraining_subjects(config)
    splits = split(prepare(source, task.sealed(), config.data), source, task, pretraining_subjects)
    first_batch = task.read_batch(splits.examples.inputs, splits.train.index[:2].to_numpy())
    targets, fitted = fit_statistics(task, splits.train, first_batch)
    return estimator_class(task).dataset(task.with_fitted(fitted), splits, targets)


def fit_statistics(task: Task, training: pd.DataFrame, batch: Arrays) -> tuple[list[Target], dict[str, Any]]:
    """Fit the targets and the task's statistics, which the network is built from.

    `batch` holds a few training examples' arrays, which show a user's own network the shape of its input.
    """
    config, targets, fitted = task.config, list(task.targets(training)), task.fit_statistics(training)
    if CAMERA in training and training[CAMERA].notna().any():
        fitted |= {CAMERA: True}
    if any(map(names_code, [config.model.name, *config.model.parts])):
        encoded = jax.eval_shape(task.with_fitted(fitted).encode, dict(batch))
        fitted |= {"input_shape": encoded.shape[1:], "input_dtype": encoded.dtype.name}
    if names_code(config.train.loss) and all(isinstance(target, Category) for target in targets):
        targets = [replace(target, penalty=config.train.loss) for target in targets]
    return targets, fitted
