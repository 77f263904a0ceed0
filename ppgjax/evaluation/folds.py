"""Pooling runs' out-of-fold estimates, so that everyone is scored once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from ppgjax.data.digests import digest
from ppgjax.evaluation import intervals, scores
from ppgjax.evaluation.report.summary import Metrics
from ppgjax.tasks.targets import Category, Target

# These describe one fold's own model, and say nothing of the folds together.
NOT_POOLED = ("calibrated_intervals", "validation", "published_weights")


def side_by_side(
    targets: Sequence[Target], test: pd.DataFrame, estimates: pd.DataFrame, baselines: Mapping[str, pd.DataFrame]
) -> pd.DataFrame:
    """The table of scored.parquet: a row an example, with `test/…`, `model/…`, `error/…` and `<baseline>/…`."""
    truth = test.reset_index(drop=True)
    errors = pd.DataFrame({t.name: scores.scorer(t).errors(t, truth[t.name], estimates) for t in targets})
    parts = {"test": truth, "model": estimates, "error": errors, **baselines}
    return pd.concat([table.add_prefix(f"{name}/") for name, table in parts.items()], axis=1)


def taken_apart(
    scored: pd.DataFrame, targets: Sequence[Target]
) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, pd.DataFrame]]:
    """The `test`, `estimates` and `baselines` from which `side_by_side` made the table `scored` for these targets."""
    probabilities = [name for target in targets if isinstance(target, Category) for name in target.probability_columns]
    parts = {}
    for name in _prefixes(scored):
        own = {column: column.removeprefix(f"{name}/") for column in scored if column.startswith(f"{name}/")}
        # A fold that never saw a class gave it no probability.
        parts[name] = scored[list(own)].rename(columns=own).fillna(dict.fromkeys(probabilities, 0.0))
    parts.pop("error", None)  # A network without a target has none.
    return parts.pop("test"), parts.pop("model"), parts


def joined(each_scored: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Several runs' tables of scored.parquet as one, without any baseline that some of them lack."""
    scored = pd.concat(each_scored, ignore_index=True)
    shared = set.intersection(*(set(_prefixes(each)) for each in each_scored))
    return scored[[column for column in scored if column.partition("/")[0] in shared]]


def _prefixes(scored: pd.DataFrame) -> list[str]:
    return list(dict.fromkeys(column.partition("/")[0] for column in scored))


def pool(
    each_targets: Sequence[Sequence[Target]],
    each_metrics: Sequence[Metrics],
    each_scored: Sequence[pd.DataFrame],
    score: Callable[..., Metrics],
) -> tuple[list[Target], Metrics]:
    """Score several runs as one, by their method's `score`. Each example keeps the baselines of its own fold."""
    targets, first = [_with_all_classes(each) for each in zip(*each_targets, strict=True)], each_metrics[0]
    test, estimates, baselines = taken_apart(joined(each_scored), targets)
    fitted = {
        name: min((each["intervals"].get(name, own) for each in each_metrics), key=lambda x: x["subjects"])
        for name, own in first["intervals"].items()
    }
    symptoms = [each["training"]["symptom"] for each in each_metrics if each["training"].get("symptom")]
    training = {"seconds": sum(each["training"]["seconds"] for each in each_metrics)}
    if symptoms:
        training["symptom"] = f"in {len(symptoms)} of {len(each_metrics)} runs, {symptoms[0]}"
    metrics = {name: x for name, x in first.items() if name not in NOT_POOLED} | {
        "runs": len(each_metrics),
        "leaky": any(each["leaky"] for each in each_metrics),
        **score(targets, test, estimates, baselines),
        "intervals": intervals.tested(fitted, test, estimates),
        **counted(test),
        "training": training,
    }
    return targets, metrics


def counted(test: pd.DataFrame) -> Metrics:
    """The `counts` and `test_set` of metrics.json for these test examples, of which some may be repeated."""
    return {
        "counts": {"test": {"examples": test.digest.nunique(), "subjects": test.subject.nunique()}},
        "test_set": digest(sorted(test.digest.unique().tolist())),
    }


def _with_all_classes(each: Sequence[Target]) -> Target:
    """A fold may have trained on none of a rare class."""
    if not isinstance(first := each[0], Category):
        return first
    classes = dict.fromkeys(name for target in each if isinstance(target, Category) for name in target.classes)
    return replace(first, classes=list(classes))
