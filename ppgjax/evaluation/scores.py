"""A test set's scores beside the baselines', and the verdict in words."""

from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ppgjax.evaluation import classification, controls, regression, subgroups, waveforms
from ppgjax.evaluation.bootstrap import Bootstrap, ratio
from ppgjax.evaluation.report.summary import Metrics, baseline_words, listed, title
from ppgjax.tasks.targets import Category, Number, Target, Waveform, to_json

Baselines = Mapping[str, pd.DataFrame]  # The estimates of each.

SCORERS: dict[type, ModuleType] = {Number: regression, Category: classification, Waveform: waveforms}
WITHOUT_CUFF = ("mean", "median", "demographics")


def scorer(target: Target) -> ModuleType:
    """The module that scores this kind of target."""
    return SCORERS[type(target)]


def score(
    targets: Sequence[Target], test: pd.DataFrame, estimates: pd.DataFrame, baselines: Baselines, by: Sequence[str] = ()
) -> dict[str, Any]:
    """The `test`, `baselines`, `verdicts`, `subgroups`, `within_records` and `targets` of metrics.json."""
    bootstrap = Bootstrap(test.subject)
    results: dict[str, Any] = {"test": {}, "baselines": {}, "verdicts": {}, "subgroups": {}, "within_records": {}}
    results["targets"] = [to_json(target) for target in targets]
    for target in targets:
        truth = test[target.name]
        own_baselines = _with_hindsight(target, truth, {name: x for name, x in baselines.items() if target.name in x})
        results["test"][target.name] = _score(target, test, estimates, bootstrap)
        for name, guesses in own_baselines.items():
            results["baselines"].setdefault(name, {})[target.name] = _score(target, test, guesses, bootstrap)
        ours = scorer(target).errors(target, truth, estimates)
        theirs = {name: scorer(target).errors(target, truth, each) for name, each in own_baselines.items()}
        verdict = results["verdicts"][target.name] = _verdict(target, ours, theirs, bootstrap)
        errors = {"error": ours, "baseline": theirs[verdict["best_baseline"]]}
        if isinstance(target, Number):
            errors["me"] = estimates[target.name].to_numpy(float) - truth.to_numpy(float)
        results["subgroups"][target.name] = subgroups.score(target, test, errors, by)
        if within := controls.within_records(target, test, {"model": estimates, **own_baselines}, bootstrap):
            results["within_records"][target.name] = within
    return results


def validation_scores(targets: Sequence[Target], rows: pd.DataFrame, estimates: pd.DataFrame) -> dict[str, Any]:
    """The scores by which settings are chosen. Unlike a loss, they mean the same whatever the settings.

    Each target that `estimates` has gets its `mae` or `accuracy`, and the `ratio` of its error to that of the training
    mean or the majority class. The ratio is None if that baseline makes no error.
    """
    results = {}
    for target in (target for target in targets if target.name in estimates):
        guesses = scorer(target).constant(target, len(rows))
        ours, theirs = (float(scorer(target).errors(target, rows[target.name], x).mean()) for x in (estimates, guesses))
        headline = {"accuracy": 1 - ours} if isinstance(target, Category) else {"mae": ours}
        results[target.name] = headline | {"ratio": ours / theirs if theirs else None}
    return results


def _score(target: Target, test: pd.DataFrame, estimates: pd.DataFrame, bootstrap: Bootstrap) -> dict[str, Any]:
    """Scores for each example, and for each subject if every subject has one label."""
    scores = scorer(target).score(target, test[target.name], estimates, bootstrap)
    labels = test.groupby("subject")[target.name]
    if not isinstance(target, Waveform) and (labels.nunique() == 1).all():
        pooled = scorer(target).pool(target, estimates, test.subject.to_numpy())
        truth = labels.first().loc[pooled.index]
        scores["per_subject"] = scorer(target).score(target, truth, pooled, Bootstrap(pooled.index.to_series()))
    return scores


def _with_hindsight(target: Target, truth: pd.Series, baselines: Baselines) -> Baselines:
    """Add the test set's majority class as a baseline if it is not training's. No constant answer can then win."""
    if not isinstance(target, Category) or (baselines["majority"][target.name] == (commonest := truth.mode()[0])).all():
        return baselines
    return {**baselines, "commonest": classification.certain(target, pd.Series([commonest] * len(truth)))}


def _verdict(target: Target, errors: np.ndarray, baselines: dict[str, np.ndarray], bootstrap: Bootstrap) -> Metrics:
    """The verdict in words, the baselines that are `unbeaten`, the best one, and the `ratio` of our error to its."""
    ours, theirs = bootstrap.mean(errors), {name: bootstrap.mean(each) for name, each in baselines.items()}
    outcomes: dict[str, list[str]] = {}
    for name, draws in theirs.items():
        # A model that is given cuff readings is judged by the baselines that have them, unless it loses to another.
        if not ("repeated_cuff" in baselines and name in WITHOUT_CUFF and ours[0] < draws[0]):
            outcomes.setdefault(_outcome(ours - draws, bootstrap), []).append(name)
    clauses = [
        f"{outcome} {listed([baseline_words(name) for name in names], 'or' if 'not' in outcome else 'and')}"
        for outcome, names in outcomes.items()
    ]
    best = min(theirs, key=lambda name: theirs[name][0])
    return {
        "beats_baselines": list(outcomes) == ["beats"],
        "unbeaten": [name for outcome, names in outcomes.items() if outcome != "beats" for name in names],
        "text": f"For {title(target.name)}, the model {'; it '.join(clauses)}.",
        "best_baseline": best,
        **bootstrap.summarise({"ratio": ratio(ours, theirs[best])}),
    }


def _outcome(excess_error: np.ndarray, bootstrap: Bootstrap) -> str:
    """A win needs the whole interval of the paired difference below zero."""
    if excess_error[0] >= 0:
        return "does not beat"
    bounds = bootstrap.interval(excess_error)
    if bounds is None:
        return "has too few test subjects to show that it beats"
    return "beats" if bounds[1] < 0 else "is not reliably better than"


def predictions(targets: Sequence[Target], test: pd.DataFrame, estimates: pd.DataFrame) -> pd.DataFrame:
    """The table of predictions.csv: each example's place, references and estimates."""
    columns = {name: test[name] for name in ("subject", "record", "start")}
    estimates = estimates.set_axis(test.index)
    for target in targets:
        name = target.name
        if isinstance(target, Waveform):
            columns[f"{name}_mae"] = pd.Series(waveforms.errors(target, test[name], estimates), test.index)
        columns |= {name: test[name], f"{name}_pred": estimates.pop(name)}
    return pd.DataFrame(columns).join(estimates)
