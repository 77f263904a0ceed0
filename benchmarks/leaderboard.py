"""Train some methods on five folds of each data set, and write the pooled scores into the docs.

python -m benchmarks.leaderboard --data $DATA --workdir runs/board [--only SET/METHOD...]

DATA holds vitaldb, uci, ppg-bp, hb-ppg, bidmc and one or two folders cinc2015*. The same command resumes.
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from benchmarks import training
from benchmarks.tables import INTERVAL, interval_cell, markdown, publish
from ppgjax.cli.console import guarded
from ppgjax.evaluation import folds, paired, scores
from ppgjax.evaluation.report import summary
from ppgjax.runs.store import run_folder
from ppgjax.runs.store.files import read_json

EVERYONE = pd.notna
SETS = {
    "vitaldb": "data.name=wfdb data.path={data}/vitaldb",
    "uci": "data.name=uci data.path={data}/uci",
    "cinc": "data.name=wfdb data.path={cinc}",
    "ppg_bp": "data.name=ppg_bp data.path={data}/ppg-bp",
    "hb_ppg": "data.name=hb_ppg data.path={data}/hb-ppg",
    "bidmc": "data.name=wfdb data.path={data}/bidmc data.max_examples=1060",
}
METHODS = {
    "features": "features_bp:cpu,ppg_only",
    "features-person": "features_bp:cpu",
    "graphs": "vgtl_bp:cpu,half_rate",
    "resnet": "resnet_bp:cpu",
    "age-features": "features_bp:cpu,ppg_only task.targets=age",
    "age-graphs": "vgtl_age:cpu,regression train.average=0.25 train.shrink=true train.epochs=20",
}
AGE = [name for name in METHODS if name.startswith("age-")]
ENTRIES = {
    "vitaldb": ["features", "graphs", "resnet"],
    "uci": ["features"],
    "cinc": ["features"],
    "ppg_bp": ["features", "features-person", *AGE],
    "hb_ppg": ["features", "features-person", "age-features"],
    "bidmc": ["age-features"],
}
# So that all this ends within an hour, the long sets give at most so many windows of each record.
WINDOWS = {"vitaldb/features": 50, "vitaldb/graphs": 200, "vitaldb/resnet": 200, "uci/features": 1, "cinc/features": 15}
RUNS = [f"{place}/{method}" for place, methods in ENTRIES.items() for method in methods]


@dataclass(frozen=True)
class Column:
    """Some rows of a set's test examples, by their subjects."""

    title: str
    folder: str
    keep: Callable[[pd.Series], pd.Series] = EVERYONE


COLUMNS = [
    Column("VitalDB", "vitaldb"),
    Column("UCI", "uci"),
    Column("CinC 2015", "cinc"),
    Column("PPG-BP", "ppg_bp"),
    Column("Hb-PPG", "hb_ppg"),
    Column("Hb-PPG, IDs from 85", "hb_ppg", lambda subjects: subjects.astype(int) >= 85),
    Column("BIDMC", "bidmc"),
]


def train(entry: str, data: Path, workdir: Path) -> None:
    place, _, method = entry.partition("/")
    cinc = training.cinc_records(data, workdir) if place == "cinc" else None
    words = f"{METHODS[method]} {SETS[place]}"
    if entry in ("vitaldb/graphs", "vitaldb/resnet"):
        words += " data.validation=0.25"  # An interval takes nine people.
    if entry in WINDOWS:
        words += f" task.windows_per_record={WINDOWS[entry]}"
    training.train_folds(training.configured(words, data=data, cinc=cinc), workdir / entry)


def pooled(folder: Path, column: Column) -> summary.Metrics:
    runs = run_folder.run_folders(folder)
    scored = [rows[column.keep(rows["test/subject"])] for rows in map(paired.load_scored, runs)]
    if column.keep is not EVERYONE:  # The whole set's median would be a weak baseline on a part of it.
        labels = pd.concat(scored)
        medians = {name: labels[name.replace("median/", "test/")].median() for name in labels.filter(like="median/")}
        scored = [rows.assign(**medians) for rows in scored]
    metrics = [read_json(run / "metrics.json") for run in runs]
    return folds.pool([run_folder.Manifest.load(run).targets for run in runs], metrics, scored, scores.score)[1]


def describe(folder: Path) -> dict[str, str]:
    config = run_folder.Manifest.load(run_folder.run_folders(folder)[0]).config
    return {"Experiment": f"`{config.name}`" + " with demographics" * config.model.get("demographics", False)}


def rows(workdir: Path, targets: list[str]) -> Iterator[dict[str, str]]:
    """For each data set its best baseline, and then each method. A ratio in bold beats all baselines."""
    for column in COLUMNS:
        for method in ENTRIES[column.folder]:
            folder = workdir / column.folder / method
            if not (folder / "metrics.json").exists() or (method in AGE) != (targets == ["age"]):
                continue
            metrics = pooled(folder, column)
            verdicts = [metrics["verdicts"][name] for name in targets]
            best = [
                metrics["baselines"][each["best_baseline"]][name] for each, name in zip(verdicts, targets, strict=True)
            ]
            ratios = (
                ("**{}**" if x["beats_baselines"] else "{}").format(summary.with_interval(x, "ratio", 2))
                for x in verdicts
            )
            yield {
                "Data (subjects)": f"{column.title} ({metrics['counts']['test']['subjects']})",
                **describe(folder),
                "MAE": " / ".join(f"{metrics['test'][name]['mae']:.2f}" for name in targets),
                "MAE of the best baseline": " / ".join(f"{x['mae']:.2f}" for x in best)
                + f" ({', '.join(dict.fromkeys(x['best_baseline'] for x in verdicts))})",
                "Ratio to the best baseline": " / ".join(ratios),
                INTERVAL: " / ".join(interval_cell(metrics["intervals"][name]) for name in targets),
            }


def write_tables(workdir: Path) -> None:
    for name, targets in (("pressure", ["sbp", "dbp"]), ("age", ["age"])):
        if len(table := pd.DataFrame(rows(workdir, targets))):
            table = table.set_index(corner := table.columns[0])
            publish(f"leaderboard-{name}", markdown(table, corner))


@guarded
def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--workdir", type=Path, required=True)
    parser.add_argument("--only", nargs="*", choices=RUNS, metavar="SET/METHOD", help="train these alone, or none")
    arguments = parser.parse_args(words)
    data, workdir = arguments.data.resolve(), arguments.workdir.resolve()
    training.set_up()
    for entry in RUNS if arguments.only is None else arguments.only:
        train(entry, data, workdir)
    if not arguments.only:
        write_tables(workdir)


if __name__ == "__main__":
    raise SystemExit(main())
