"""Errors by pressure band, age, sex or any other column."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ppgjax.errors import InputError
from ppgjax.evaluation.bootstrap import Bootstrap
from ppgjax.evaluation.report import summary
from ppgjax.evaluation.report.section import Section
from ppgjax.tasks.targets import Category, Target

# Where the bands meet, in mmHg and in years. Those of SBP and DBP include the limits of JNC 7.
EDGES = {"sbp": (100, 120, 140, 160), "dbp": (60, 80, 90, 100), "map": (70, 90, 110), "age": (30, 45, 60, 75)}
MOST_NUMBERS = 10  # A column with more distinct numbers is cut at its quartiles.
MOST_GROUPS = 100
UNKNOWN = "unknown"
EXPLANATION = (
    "The last column is for the baseline that did best on the whole test set. A subject can be in several groups, and "
    "a group has no interval if most of its examples come from very few subjects."
)


def groups(values: pd.Series) -> pd.Series:
    """Give each example's group in one column, as a categorical. The column's name picks any bands in `EDGES`.

    >>> groups(pd.Series([119.9, 120, None], name="sbp")).tolist()
    ['100 to under 120', '120 to under 140', 'unknown']
    """
    if not pd.api.types.is_numeric_dtype(values):
        labelled = values.astype("category")
    elif values.name in EDGES:
        labelled = _bands(values, EDGES[str(values.name)])
    elif values.nunique() > MOST_NUMBERS:
        quartiles = values.quantile([0.25, 0.5, 0.75], interpolation="nearest")
        labelled = _bands(values, sorted({float(f"{edge:.6g}") for edge in quartiles}))
    else:
        labelled = values.astype("category").cat.rename_categories("{:.12g}".format)
    if len(labelled.cat.categories) > MOST_GROUPS:
        raise InputError(f"{values.name!r} has {values.nunique()} values; group by a column with {MOST_GROUPS} at most")
    if UNKNOWN not in labelled.cat.categories:
        labelled = labelled.cat.add_categories(UNKNOWN)
    return labelled.fillna(UNKNOWN)


def _bands(values: pd.Series, edges: Sequence[float]) -> pd.Series:
    inner = [f"{low:g} to under {high:g}" for low, high in itertools.pairwise(edges)]
    labels = [f"under {edges[0]:g}", *inner, f"{edges[-1]:g} and over"]
    return pd.cut(values, [-np.inf, *edges, np.inf], right=False, labels=labels)


def score(
    target: Target, test: pd.DataFrame, errors: dict[str, np.ndarray], columns: Sequence[str] = ()
) -> list[dict[str, Any]]:
    """Score a target by its own bands, by age and sex, and by further `columns`.

    `errors` has each example's `error` and the best `baseline`'s, and for a number `me`, the estimate minus the
    reference. A group gets the column that it is `by`, its name, its counts, and its scores with their intervals.
    """
    usual = [name for name in (target.name, "age", "sex") if name in test and name in (*EDGES, "sex")]
    usual = [name for name in usual if test[name].notna().any()]
    rows = []
    for column in dict.fromkeys([*usual, *columns]):
        grouped = groups(test[column])
        for group in grouped.cat.remove_unused_categories().cat.categories:
            chosen = (grouped == group).to_numpy()
            scores = _score_group(target, test[chosen], {name: x[chosen] for name, x in errors.items()})
            rows.append({"by": column, "group": str(group), **scores})
    return rows


def _score_group(target: Target, test: pd.DataFrame, errors: dict[str, np.ndarray]) -> dict[str, Any]:
    bootstrap = Bootstrap(test.subject)
    draws = {name: bootstrap.mean(values) for name, values in errors.items()}
    ours, baseline = draws.pop("error"), draws.pop("baseline")
    if isinstance(target, Category):
        scores = bootstrap.summarise({"accuracy": 1 - ours}) | {"baseline": float(1 - baseline[0])}
    else:
        scores = bootstrap.summarise({"mae": ours, **draws}) | {"baseline": float(baseline[0])}
    examples = test.digest.nunique() if "digest" in test else len(test)  # Pooled seeds test an example several times.
    return {"subjects": bootstrap.subjects, "examples": examples, **scores}


def _table(metrics: summary.Metrics, target: str) -> pd.DataFrame:
    baseline = summary.baseline_words(metrics["verdicts"][target]["best_baseline"])
    rows = {}
    for group in metrics["subgroups"][target]:
        score, digits = summary.main_score(group)
        cells = {"Subjects": f"{group['subjects']:,}", "Examples": f"{group['examples']:,}"}
        cells[summary.HEADINGS[score]] = summary.with_interval(group, score, digits)
        if "me" in group:
            cells["Mean error"] = summary.with_interval(group, "me", digits)
        cells[f"{summary.HEADINGS[score]} of {baseline}"] = f"{group['baseline']:.{digits}f}"
        rows[f"{summary.title(group['by'])}: {group['group']}"] = cells
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("Group")


def as_rows(metrics: summary.Metrics) -> pd.DataFrame:
    """Every target's subgroups as numbers, for a CSV file. An interval is in `<score>_low` and `<score>_high`."""
    rows = []
    for target, own in metrics["subgroups"].items():
        for group in own:
            row = {"target": target}
            for name, value in group.items():
                if name.endswith("_ci"):
                    score = name.removesuffix("_ci")
                    row[f"{score}_low"], row[f"{score}_high"] = value or (None, None)
                else:
                    row[name] = value
            rows.append(row)
    return pd.DataFrame(rows)


def sections(metrics: summary.Metrics) -> list[Section]:
    """A section of the report for each target that has subgroups."""
    return [
        Section(
            f"Errors in {summary.title_with_unit(metrics, target)} by subgroup", EXPLANATION, _table(metrics, target)
        )
        for target, own in metrics.get("subgroups", {}).items()
        if own
    ]
