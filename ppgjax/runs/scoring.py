"""Scoring an estimator on test examples, beside the baselines."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import pandas as pd

from ppgjax.data.digests import digest
from ppgjax.evaluation import baselines, controls, folds, intervals
from ppgjax.evaluation.bootstrap import Bootstrap
from ppgjax.evaluation.report.summary import Metrics
from ppgjax.registry import names_code
from ppgjax.runs.estimators.base import Estimator
from ppgjax.runs.estimators.neural import NeuralEstimator
from ppgjax.runs.method import find_method
from ppgjax.runs.sharing import origins
from ppgjax.runs.splitting.splits import Splits


@dataclass(frozen=True, eq=False)
class Results:
    """How an estimator did on some test examples. `metrics` and `scored` are metrics.json and scored.parquet."""

    estimator: Estimator
    splits: Splits
    metrics: Metrics
    scored: pd.DataFrame


def score(estimator: Estimator, splits: Splits, guess: Callable[..., dict[str, Any]] = baselines.estimates) -> Results:
    """Score the test examples. `guess` gives the baselines' estimates, as `baselines.estimates` does."""
    targets, summary = estimator.targets, estimator.summary
    test, estimates, own_baselines = estimator.estimate_test(splits)
    splits = replace(splits, test=splits.test.loc[test.index])
    guesses = guess(targets, splits.train, test, estimator.task.demographics) | own_baselines
    if splits.leaky:
        guesses |= controls.estimates(targets, splits.train, test)
    fitted_intervals = summary.get("intervals", {})
    bounded = intervals.with_bounds(estimates, fitted_intervals)
    metrics = {
        **_what_was_scored(estimator, splits),
        **find_method(estimator.config.task.name).score(targets, test, estimates, guesses),
        "intervals": intervals.tested(fitted_intervals, test, bounded),
        **{name: summary[name] for name in ["calibrated_intervals"] if name in summary},
        **_counts(estimator, splits),
        "columns": list(estimates),
        "training": summary["training"],
    }
    if "validation" in summary and splits.protocol != "external":
        metrics["validation"] = summary["validation"]
    if not targets:  # The network is scored by its own loss, beside that of a constant answer.
        losses = cast(NeuralEstimator, estimator).losses(splits.examples.inputs, splits.test)
        bootstrap, bounded = Bootstrap(test.subject), bounded.assign(loss=losses.loss.to_numpy())
        metrics["loss"] = bootstrap.summarise({name: bootstrap.mean(losses[name].to_numpy()) for name in losses})
    return Results(estimator, splits, metrics, folds.side_by_side(targets, test, bounded, guesses))


def _what_was_scored(estimator: Estimator, splits: Splits) -> Metrics:
    method = estimator.config.task.name
    return {
        "experiment": estimator.config.name,
        **({} if names_code(method) else {"method": method}),
        "data": splits.data.name,
        "split": splits.protocol,
        "leaky": splits.leaky,
        "overlap_unchecked": estimator.manifest.overlap_unchecked,
        "simulated": splits.source.simulated or estimator.manifest.simulated,
        "subjects_inferred": splits.source.neighbours_related,
        origins.KEY: origins.published_weights(estimator.folder),
    }


def _counts(estimator: Estimator, splits: Splits) -> Metrics:
    subsets = {"train": splits.train, "validation": splits.validation, "test": splits.test}
    tally = splits.examples.tally
    return {
        "counts": {name: {"examples": len(rows), "subjects": rows.subject.nunique()} for name, rows in subsets.items()},
        "test_set": digest(sorted(splits.test.digest.tolist())),
        "dropped": dict.fromkeys(estimator.task.rules, 0) | dict(tally.dropped.most_common()),
        "dropped_share": tally.dropped.total() / (tally.dropped.total() + len(splits.examples.table)),
        "skipped": tally.skipped,
        "warned": tally.warned,
        "notes": estimator.task.notes(splits.table),
    }
