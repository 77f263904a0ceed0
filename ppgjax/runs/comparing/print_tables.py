"""The tables of a paper: methods beside their baselines, paired differences, and subgroups."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from ppgjax.evaluation import paired, subgroups
from ppgjax.evaluation.report import latex, summary
from ppgjax.runs.comparing import comparison
from ppgjax.tasks.targets import UNITS

BRACKETS = "Brackets hold 95% intervals from resampling subjects."
OF_SEEDS = "Where a method has several seeds and no folds, its scores are their mean ± SD."
GRADES = "Grades check only the standards' limits on errors, and are not device validation."


def methods_as_latex(rows: pd.DataFrame) -> str:
    """LaTeX tables of the scores and paired differences of the `rows` that `comparison.collect` returned."""
    tables, caveats = [], comparison.caveats(rows)
    sets = [f"{data}, split by {split}" for data, split in rows[["data", "split"]].drop_duplicates().to_numpy()]
    for _, alike in rows.groupby("headline", sort=False):
        blocks = {}
        for (target, data, split), own in alike.groupby(["target", "data", "split"], sort=False):
            place = f" on {data}, split by {split}" if len(sets) > 1 else ""
            blocks[_heading(own.metrics.iloc[0], target) + place] = _scores(own, target)
        caption = [f"Test scores on {'; '.join(sets)}.", BRACKETS]
        if any(len(comparison.stated(runs)) > 1 for _, runs in alike.groupby("run")):
            caption.append(OF_SEEDS)
        if any("BHS" in block for block in blocks.values()):
            caption.append(GRADES)
        tables.append(latex.table(blocks, " ".join([*caption, *caveats])))
    if pairs := comparison.differences(rows):
        caption = ["Paired differences in error; below zero, the first method is the better.", BRACKETS]
        tables.append(latex.table(_differences(pairs), " ".join([*caption, *caveats])))
    return "\n".join([latex.PREAMBLE, *tables])


def subgroups_as_latex(metrics: summary.Metrics) -> str:
    """A LaTeX table for each target that has subgroups, from the contents of metrics.json."""
    caption = [f"Errors by subgroup: {summary.headline(metrics)}.", BRACKETS, *summary.caveats(metrics)]
    tables = [
        latex.table({_heading(metrics, target): subgroups.table(metrics, target)}, " ".join(caption))
        for target, groups in metrics["subgroups"].items()
        if groups
    ]
    return "\n".join([latex.PREAMBLE, *tables])


def _heading(metrics: summary.Metrics, target: str) -> str:
    """The target's name and unit."""
    units = {each["name"]: each.get("unit") for each in metrics["targets"]}
    unit = units.get(target) or UNITS.get(target)
    return f"{summary.title(target)} ({unit})" if unit else summary.title(target)


def _scores(rows: pd.DataFrame, target: str) -> pd.DataFrame:
    """A row for each method. Methods that have the same baselines stand together, above those baselines."""
    methods: dict[str, list[tuple[str, dict[str, str]]]] = {}
    baselines = {}
    for name, runs in rows.groupby("run", sort=False):
        stated = comparison.stated(runs)
        subjects = [metrics["counts"]["test"]["subjects"] for metrics in stated]
        own_baselines = []
        for baseline in stated[0]["baselines"]:
            scores = [metrics["baselines"].get(baseline, {}).get(target) for metrics in stated]
            if all(scores):
                own_baselines.append((summary.baseline_words(baseline), _cells(scores, subjects)))
        key = str(own_baselines)
        baselines[key] = own_baselines
        methods.setdefault(key, []).append((str(name), _cells([x["test"][target] for x in stated], subjects)))
    lines = [line for key in methods for line in [*methods[key], *baselines[key]]]
    return pd.DataFrame([cells for _, cells in lines], [name for name, _ in lines])


def _cells(each: Sequence[dict[str, Any]], subjects: Sequence[int]) -> dict[str, str]:
    """One row, from the scores and the number of test subjects of one run or of each of several seeds."""
    first = each[0]
    digits = 2 if "mae" in first else 3
    cells = {"Subjects": "–".join(str(count) for count in sorted({min(subjects), max(subjects)}))}
    for name in (name for name in comparison.SCORES if name in first):
        values = pd.Series([scores[name] for scores in each], dtype=float)
        if len(each) > 1 and values.notna().any():
            cells[summary.HEADINGS[name]] = comparison.mean_and_sd(values, digits)
        else:
            cells[summary.HEADINGS[name]] = summary.with_interval(first, name, digits)
    if len(each) == 1 and "me" in first:
        cells["Mean error ± SD"] = f"{first['me']:+.2f} ± {first['sd']:.2f}"
        cells |= summary.grade_cells(first, subjects[0])
    return cells


def _differences(pairs: Sequence[dict[str, Any]]) -> dict[str, pd.DataFrame]:
    blocks: dict[str, dict[str, dict[str, str]]] = {}
    for pair in pairs:
        what, digits = ("MAE", 2) if pair["headline"] == "mae" else ("error rate", 3)
        block = blocks.setdefault(f"{summary.title(pair['target'])}, {what}", {})
        block[f"{pair['run']} − {pair['other']}"] = {
            "Shared subjects": str(pair["subjects"]),
            "Same examples": "yes" if pair["same_examples"] else "no",
            "Difference": paired.signed(pair, digits),
        }
    return {heading: pd.DataFrame.from_dict(block, orient="index") for heading, block in blocks.items()}
