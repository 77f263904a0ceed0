"""Runs side by side, from their scores alone.

A *method* is one run, or the repeats that differ only in seed and fold. Throughout, `rows` is what `collect` returns.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from ppgjax.errors import InputError
from ppgjax.evaluation import paired
from ppgjax.evaluation.report import summary
from ppgjax.io import spreadsheet
from ppgjax.io.paths import Location
from ppgjax.runs.store.files import INDEX, read_index, read_metrics

SCORES = ("mae", "accuracy", "f1", "auroc")
NOT_IN_CSV = ["path", "metrics", "pooled", "caveats"]
UNLIKE = "These runs were not all tested on the same examples, so their differences are partly those of the test sets."


def collect(folders: Sequence[Location]) -> pd.DataFrame:
    """Read the scores of some runs.

    Returns a row for each run and target. The column `run` names its method, `metrics` holds its metrics.json, and
    `pooled` that of its method's folds together, or None.
    """
    rows = []
    for name, folder, pooled in (run for given in dict.fromkeys(folders) for run in _runs(given)):
        if not (folder / "metrics.json").is_file():
            raise InputError(f"{folder} has no metrics.json; give the --workdir of a finished run")
        try:
            metrics = read_metrics(folder / "metrics.json")
            place = {"run": name, "folder": folder.name, "path": folder, "metrics": metrics, "pooled": pooled}
            rows += [place | _row(metrics, target) for target in metrics["test"]]
        except (KeyError, TypeError) as error:
            raise InputError(f"{folder / 'metrics.json'} is damaged ({error!r}); copy the run again") from None
    return (
        pd.DataFrame(rows)
        if rows
        else pd.DataFrame(columns=["run", "target", "headline", "data", "split", *NOT_IN_CSV])
    )


def _runs(folder: Location) -> Iterator[tuple[str, Location, summary.Metrics | None]]:
    if not (folder / INDEX).is_file():
        yield str(folder), folder, None
        return
    index = read_index(folder)
    try:
        pooled = {group: read_metrics(folder / file) for group, file in index["pooled"].items()}
    except (ValueError, TypeError, OSError):
        raise InputError(f"the pooled scores in {folder} are damaged; run its training command again") from None
    for name, group in index["runs"].items():
        yield f"{folder} {group}".strip(), folder / name, pooled.get(group)


def _row(metrics: summary.Metrics, target: str) -> dict[str, Any]:
    scores = metrics["test"][target]
    headline = "mae" if "mae" in scores else "accuracy"
    low, high = scores[f"{headline}_ci"] or (None, None)
    baselines = {f"baseline_{name}": of[target][headline] for name, of in metrics["baselines"].items() if target in of}
    per_subject = {f"{headline}_per_subject": scores["per_subject"][headline]} if "per_subject" in scores else {}
    validation = metrics.get("validation", {}).get(target)
    seconds = metrics["training"].get("seconds")
    return {
        "target": target,
        "data": metrics["data"] + " (simulated)" * (metrics["simulated"] and metrics["data"] != "simulated"),
        "split": metrics["split"] + " (leaky)" * metrics["leaky"],
        "subjects": metrics["counts"]["test"]["subjects"],
        "headline": headline,
        **({f"validation_{headline}": validation[headline]} if validation else {}),
        **{name: scores[name] for name in SCORES if name in scores},
        "low": low,
        "high": high,
        **per_subject,
        **baselines,
        "beats_baselines": metrics["verdicts"][target]["beats_baselines"],
        "minutes": None if seconds is None else seconds / 60,
        "caveats": summary.caveats(metrics),
        "test_set": metrics["test_set"],
    }


def renamed(rows: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """The rows with these names for their methods, which are taken in order."""
    methods = list(rows.run.unique())
    if len(names) != len(methods) or len(set(names)) < len(names):
        raise InputError(f"--names takes {len(methods)} different names, one for each of: {', '.join(methods)}")
    return rows.assign(run=rows.run.map(dict(zip(methods, names, strict=True))))


def caveats(rows: pd.DataFrame) -> list[str]:
    """The sentences that must stand beside a comparison. One that holds for only some methods names them."""
    methods: dict[str, list[str]] = {}
    for name, runs in rows.groupby("run", sort=False):
        for caveat in dict.fromkeys(x for metrics in stated(runs) for x in summary.caveats(metrics)):
            methods.setdefault(caveat, []).append(str(name))
    everyone = rows.run.nunique()
    lines = [caveat if len(names) == everyone else f"{', '.join(names)}: {caveat}" for caveat, names in methods.items()]
    test_sets = {frozenset(x["test_set"] for x in stated(runs)) for _, runs in rows.groupby("run")}
    return [*lines, UNLIKE] if len(test_sets) > 1 else lines


def stated(runs: pd.DataFrame) -> list[summary.Metrics]:
    """The metrics that speak for one method's rows: those of its folds pooled, or else each run's."""
    pooled = runs.pooled.iloc[0]
    return [pooled] if isinstance(pooled, dict) else list(runs.drop_duplicates("folder").metrics)


def differences(rows: pd.DataFrame) -> list[dict[str, Any]]:
    """The paired difference of each two methods that share a target, data set and kind of split.

    A run without scored.parquet is left out.

    Returns:
        What `paired.difference` gives, with the `target`, its `headline`, and the methods' names `run` and `other`.
    """
    found = []
    for (target, headline, _, _), alike in rows.groupby(["target", "headline", "data", "split"], sort=False):
        errors = {
            name: paired.errors(runs.path, target)
            for name, runs in alike.groupby("run", sort=False)
            if all((folder / paired.SCORED).exists() for folder in runs.path)
        }
        for one, other in itertools.combinations(errors, 2):
            pair = {"run": one, "other": other, "target": target, "headline": headline}
            found.append(pair | paired.difference(errors[one], errors[other]))
    return found


def as_csv(rows: pd.DataFrame) -> str:
    """CSV with a line for each run and target."""
    return spreadsheet.to_csv(rows.drop(columns=NOT_IN_CSV))


def as_full_csv(rows: pd.DataFrame) -> str:
    """CSV whose lines are of four kinds: a `run`, folds `pooled`, the `mean` of seeds, and a paired `difference`."""
    lines = [{"kind": "run", **row} for row in rows.to_dict("records")]
    for (name, target), runs in rows.groupby(["run", "target"], sort=False):
        first = runs.iloc[0]
        if isinstance(first.pooled, dict):
            lines.append({"kind": "pooled", "run": name, **_row(first.pooled, target)})
        elif len(runs) > 1:
            means = runs[_score_columns(runs)].mean().dropna()
            same = first[["run", "target", "data", "split", "headline"]]
            lines.append({"kind": "mean", **same, **means, "sd": runs[first.headline].std()})
    for pair in differences(rows):
        low, high = pair.pop("difference_ci") or (None, None)
        lines.append({"kind": "difference", **pair, "low": low, "high": high})
    return spreadsheet.to_csv(pd.DataFrame(lines).drop(columns=NOT_IN_CSV, errors="ignore"))


def as_text(rows: pd.DataFrame, with_differences: bool = True) -> str:
    """A table for each target. One run shows its 95% interval, repeats their mean ± SD, and folds both."""
    if rows.empty:
        return "These runs estimate no target; each one's report gives its loss."
    lines, pairs = caveats(rows), differences(rows) if with_differences else []
    for target, own in rows.groupby("target", sort=False):
        cells = {name: _cells(runs) for name, runs in own.groupby("run", sort=False)}
        table = pd.DataFrame.from_dict(cells, orient="index").fillna("–")
        table = table[sorted(table, key=lambda heading: not heading.startswith("Validation"))]
        lines += ["", summary.title(str(target)), table.to_string()]
        lines += [paired.sentence(x, x["run"], x["other"], x["headline"]) for x in pairs if x["target"] == target]
    return "\n".join(lines).strip()


def _score_columns(runs: pd.DataFrame) -> list[str]:
    return [name for name in runs if name.startswith((*SCORES, "baseline_", "validation_"))]


def _cells(runs: pd.DataFrame) -> dict[str, str]:
    first = runs.iloc[0]
    digits = 2 if first.headline == "mae" else 3
    figures = {name: mean_and_sd(runs[name], digits) for name in _score_columns(runs) if runs[name].notna().any()}
    if len(runs) == 1:
        figures[first.headline] = summary.with_interval(first.metrics["test"][first.target], first.headline, digits)
    pooled = {}
    if isinstance(metrics := first.pooled, dict):
        pooled["Pooled"] = summary.with_interval(metrics["test"][first.target], first.headline, digits)
        pooled["Error over the best baseline's"] = summary.with_interval(metrics["verdicts"][first.target], "ratio", 2)
    return {
        "Data": first.data,
        "Split": first.split,
        **pooled,
        **{_heading(name): figure for name, figure in figures.items()},
        "Beats baselines": f"{runs.beats_baselines.sum()} of {len(runs)} runs",
        "Minutes": f"{runs.minutes.sum():.1f}" if runs.minutes.notna().any() else "–",
    }


def mean_and_sd(values: pd.Series, digits: int) -> str:
    """The values' mean, and their SD if there are several, with so many decimal digits.

    >>> mean_and_sd(pd.Series([1.0, 2.0, 3.0]), 1)
    '2.0 ± 1.0'
    """
    return f"{values.mean():.{digits}f}" + (f" ± {values.std():.{digits}f}" if values.count() > 1 else "")


def _heading(name: str) -> str:
    if name.startswith("baseline_"):
        return summary.baseline_words(name.removeprefix("baseline_"))
    if name.startswith("validation_"):
        return "Validation MAE" if name.endswith("mae") else "Validation accuracy"
    score, _, rest = name.partition("_")
    return f"{summary.HEADINGS[score]} {rest.replace('_', ' ')}".strip()
