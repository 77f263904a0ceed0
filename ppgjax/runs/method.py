"""`Method`: all that a run asks of a method. Nothing else in `runs/` knows which method it has."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import pandas as pd
from ml_collections import ConfigDict, FrozenConfigDict

from ppgjax.config.declarations import complete
from ppgjax.config.fields import Field
from ppgjax.errors import InputError
from ppgjax.evaluation import scores
from ppgjax.evaluation.report.section import Section
from ppgjax.evaluation.report.summary import Metrics
from ppgjax.io.paths import Location
from ppgjax.registry import look_up, method_named, names_code
from ppgjax.runs.estimators.base import Estimator
from ppgjax.runs.estimators.neural import NeuralEstimator
from ppgjax.tasks.base import Task
from ppgjax.tasks.explainers import Explainer


@dataclass(frozen=True)
class Method:
    """A method, as its file in `methods/` declares it. One with steps of its own overrides them in a subclass.

    Attributes:
        fields: The config fields that it reads, beyond the common ones.
        ignores: The common fields that it never reads. Changing one is refused.
        explainer: How `ppgjax explain` traces an estimate back to the samples, if it can.
        unexplained: If it cannot, where to look instead.
    """

    task: type[Task]
    fields: Sequence[Field] = ()
    estimator: type[Estimator] = NeuralEstimator
    ignores: Collection[str] = ()
    explainer: Explainer | None = None
    unexplained: str = ""

    def configure(self, config: FrozenConfigDict, chosen: Collection[str], trust_code: bool) -> FrozenConfigDict:
        """Set the fields that depend on other runs, before the data is opened. The user has set those in `chosen`."""
        return config

    def make_task(self, config: FrozenConfigDict, trust_code: bool) -> Task:
        return self.task(config)

    def estimator_for(self, task: Task) -> type[Estimator]:
        """Choose the estimator, for a method that has several."""
        return self.estimator

    # Scores the estimates of one run, or of pooled folds.
    score = staticmethod(scores.score)

    def sections(self, metrics: Metrics, predictions: pd.DataFrame) -> list[Section]:
        """Make the method's own sections of the report."""
        return []

    def finish_final(self, final: Location, folds: Sequence[Location], pooled: Metrics) -> Metrics:
        """Give a model of everyone what only its folds could fit. Returns the changes to its metrics.json."""
        return {}


def find_method(name: str) -> Method:
    """Find the method of a `task.name`. A user's own task is imported, and gets the usual steps."""
    if not names_code(name):
        return method_named(name)
    task = look_up({}, name, "task.name")
    if not (isinstance(task, type) and issubclass(task, Task)):
        raise InputError(f"task.name must name a subclass of ppgjax.Task, and {name} is none")
    if task.__abstractmethods__:
        raise InputError(f"the task {name} lacks {', '.join(sorted(task.__abstractmethods__))}; write all five methods")
    return Method(task)


def method_of(metrics: Metrics) -> Method:
    """Find the method that scored some stored results. This never imports a user's code."""
    return method_named(metrics["method"]) if "method" in metrics else Method(Task)  # type: ignore[type-abstract]


def make_task(config: ConfigDict, trust_code: bool = False) -> Task:
    return find_method(config.task.name).make_task(complete(config), trust_code)


def estimator_class(task: Task) -> type[Estimator]:
    return find_method(task.settings.name).estimator_for(task)
