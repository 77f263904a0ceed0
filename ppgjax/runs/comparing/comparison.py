"""Runs side by side, from their scores alone.

A *method* is one run, or the repeats that differ only in seed and fold. Throughout, `rows` is what `collect` returns.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from ppgjax.errors import InputError, naming_damage
from ppgjax.evaluation import paired
from ppgjax.evaluation.report import formats, sentences, summary
from ppgjax.io import spreadsheet
from ppgjax.io.paths import Location
from ppgjax.runs.store.files import INDEX, read_index, read_metrics

SCORES = ("mae", "accuracy", "f1", "auroc")
NOT_IN_CSV = ["path", "metrics", "pooled", "caveats"]
UNLIKE = "These runs were not all tested on the same examples, so part of any difference may come from the test sets."
OF_SEEDS = "Where a method has several seeds and no folds, its scores are their mean ± SD."
# The columns of the score table that a comparison has room for.
IN_TERMINAL = ("Subjects", *(summary.HEADINGS[name] for name in SCORES))
IN_PRINT = (*IN_TERMINAL, "Mean error ± SD", "BHS", "AAMI", "IEEE 1708")


def collect(folders: Sequence[Location]) -> pd.DataFrame:
    """A row for each run and target: its method `run`, its `metrics`, and those of the `pooled` folds or None."""
    rows = []
    for name, folder, pooled in (run for given in dict.fromkeys(folders) for run in _runs(given)):
        if not (folder / "metrics.json").is_file():
            raise InputError(f"{folder} has no metrics.json; give the --workdir of a finished run")
        with naming_damage(folder / "metrics.json"):
            metrics = read_metrics(folder / "metrics.json")
            place = {"run": name, "folder": folder.name, "path": folder, "metrics": metrics, "pooled": pooled}
            rows += [place | _row(metrics, target) for target in metrics["test"]]
    if not rows:
        return pd.DataFrame(columns=["run", "target", "headline", "data", "split", *NOT_IN_CSV])
    return pd.DataFrame(rows)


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
    headline, _ = summary.main_score(scores)
    low, high = scores[f"{headline}_ci"] or (None, None)
    baselines = {f"baseline_{name}": of[target][headline] for name, of in metrics["baselines"].items() if target in of}
    per_subject = {f"{headline}_per_subject": scores["per_subject"][headline]} if "per_subject" in scores else {}
    validation = metrics.get("validation", {}).get(target)
    seconds = metrics["training"].get("seconds")
    return {
        "target": target,
        "data": metrics["data"] + " (simulated)" * (metrics["simulated"] and metrics["data"] != "simulated"),
        "split": metrics["split"] + " (leaky)" * metrics["leaky"],
        **({"conditions": metrics["conditions"]} if metrics.get("conditions") else {}),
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
        "caveats": sentences.caveats(metrics),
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
        for caveat in dict.fromkeys(x for metrics in _stated(runs) for x in sentences.caveats(metrics)):
            methods.setdefault(caveat, []).append(str(name))
    everyone = rows.run.nunique()
    lines = [caveat if len(names) == everyone else f"{', '.join(names)}: {caveat}" for caveat, names in methods.items()]
    test_sets = {frozenset(x["test_set"] for x in _stated(runs)) for _, runs in rows.groupby("run")}
    conditions = {name: runs.metrics.iloc[0].get("conditions") for name, runs in rows.groupby("run", sort=False)}
    if len(set(conditions.values())) > 1:
        each = "; ".join(f"{name} with {words}" for name, words in conditions.items() if words)
        lines.append(f"These runs were not all scored under the same conditions: {each}.")
    return [*lines, UNLIKE] if len(test_sets) > 1 else lines


def _stated(runs: pd.DataFrame) -> list[summary.Metrics]:
    """The metrics that speak for one method's rows: those of its folds pooled, or else each run's."""
    pooled = runs.pooled.iloc[0]
    return [pooled] if isinstance(pooled, dict) else list(runs.drop_duplicates("folder").metrics)


def differences(rows: pd.DataFrame) -> list[dict[str, Any]]:
    """`paired.difference` for each `run` and `other` with one target, data set and split, and with scored.parquet."""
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
            scores = [name for name in runs if name.startswith((*SCORES, "baseline_", "validation_"))]
            means = runs[scores].mean().dropna()
            same = first.filter(["run", "target", "data", "split", "conditions", "headline"])
            lines.append({"kind": "mean", **same, **means, "sd": runs[first.headline].std()})
    for pair in differences(rows):
        low, high = pair.pop("difference_ci") or (None, None)
        lines.append({"kind": "difference", **pair, "low": low, "high": high})
    return spreadsheet.to_csv(pd.DataFrame(lines).drop(columns=NOT_IN_CSV, errors="ignore"))


def as_text(rows: pd.DataFrame, with_differences: bool = True) -> str:
    """A table for each target. One run or pooled folds show a 95% interval, and seeds their mean ± SD."""
    if rows.empty:
        return "These runs estimate no target; each one's report gives its loss."
    lines, pairs = caveats(rows), differences(rows) if with_differences else []
    for target, own in rows.groupby("target", sort=False):
        for heading, alike in _blocks(own).items():
            scores = _scores(alike, IN_TERMINAL)
            facts = {name: _facts(runs) for name, runs in alike.groupby("run", sort=False)}
            more = pd.DataFrame.from_dict(facts, orient="index").reindex(scores.index).fillna("")
            validation = more.filter(like="Validation")  # It leads, since settings should be chosen by it.
            table = pd.concat([validation, scores, more.drop(columns=validation.columns)], axis=1)
            lines += ["", heading, formats.as_text(table)]
        lines += [paired.sentence(x, x["run"], x["other"], x["headline"]) for x in pairs if x["target"] == target]
    return "\n".join(lines).strip()


def as_latex(rows: pd.DataFrame) -> str:
    """A table of the scores of numbers, one of the scores of classes, and one of the paired differences."""
    tables, notes = [], caveats(rows)
    for _, own in rows.groupby("headline", sort=False):
        table = pd.concat({heading: _scores(alike, IN_PRINT) for heading, alike in _blocks(own).items()})
        caption = [f"Test scores {_places(own)}.", sentences.BRACKETS]
        if any(len(_stated(runs)) > 1 for _, runs in own.groupby("run")):
            caption.append(OF_SEEDS)
        if "BHS" in table:
            caption.append(sentences.GRADES)
        tables.append(formats.as_latex(table, " ".join(caption + notes)))
    if pairs := differences(rows):
        caption = [f"Paired differences in error {_places(rows)}. Below zero, the first method is the better."]
        tables.append(formats.as_latex(_differences_table(pairs), " ".join([*caption, sentences.BRACKETS, *notes])))
    return formats.latex_file(tables)


def _place(row: pd.Series) -> str:
    conditions = row.metrics.get("conditions")
    return f"on {row.data}, split by {row.split}" + (f", with {conditions}" if conditions else "")


def _places(rows: pd.DataFrame) -> str:
    return "; ".join(dict.fromkeys(_place(row) for _, row in rows.iterrows()))


def _blocks(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows that share a target, data set, split and conditions, under a heading that names those."""
    headings = [f"{summary.title_with_unit(row.metrics, row.target)} {_place(row)}" for _, row in rows.iterrows()]
    return {str(heading): alike for heading, alike in rows.groupby(pd.Series(headings, rows.index), sort=False)}


def _scores(alike: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    methods = {str(name): _stated(runs) for name, runs in alike.groupby("run", sort=False)}
    return summary.side_by_side(methods, alike.target.iloc[0]).filter(columns)


def _facts(runs: pd.DataFrame) -> dict[str, str]:
    """What the terminal shows of one method's runs beside their scores."""
    first = runs.iloc[0]
    score, digits = summary.main_score(first.metrics["test"][first.target])
    cells = {}
    if f"validation_{score}" in runs:
        cells[f"Validation {summary.HEADINGS[score]}"] = summary.mean_and_sd(runs[f"validation_{score}"], digits)
    if isinstance(first.pooled, dict):
        cells[f"{summary.HEADINGS[score]} by fold, mean ± SD"] = summary.mean_and_sd(runs[score], digits)
        cells["Ratio to the best baseline"] = summary.with_interval(first.pooled["verdicts"][first.target], "ratio", 2)
    cells["Beats every baseline"] = f"{runs.beats_baselines.sum()} of {len(runs)} runs"
    cells["Training minutes"] = f"{runs.minutes.sum():.1f}" if runs.minutes.notna().any() else "–"
    return cells


def _differences_table(pairs: Sequence[dict[str, Any]]) -> pd.DataFrame:
    rows = {}
    for pair in pairs:
        what, digits = paired.ERRORS[pair["headline"]]
        rows[f"{summary.title(pair['target'])}, {what}", f"{pair['run']} − {pair['other']}"] = {
            "Shared subjects": str(pair["subjects"]),
            "Same examples": "yes" if pair["same_examples"] else "no",
            "Difference": summary.with_interval(pair, "difference", digits, "+"),
        }
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows))
