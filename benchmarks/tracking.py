"""Write the tables of tracking between cuff readings: five folds on VitalDB, the graph variant, and CinC.

python -m benchmarks.tracking --data $DATA --workdir runs/tracking [--graph-folds N]

DATA holds vitaldb, as WFDB records, and one or two folders cinc2015*. The same command resumes.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

import ppgjax
from benchmarks import training
from benchmarks.tables import markdown, publish
from benchmarks.training import FOLDS
from experiments import configs
from ppgjax.evaluation.report.summary import Metrics
from ppgjax.methods.track_bp import report
from ppgjax.methods.track_bp.report import NAMES
from ppgjax.methods.track_bp.scores import METHODS, MODEL
from ppgjax.methods.track_bp.task import PRESSURES
from ppgjax.runs.store import stored
from ppgjax.runs.sweeps import repeats

HEADLINE = ["Repeated cuff", "No PPG", "Model", "Over the repeated cuff", "Over no PPG"]


def train_folds(variants: str, data: Path, folder: Path, count: int = FOLDS) -> list[Path]:
    """Train the first `count` of the five folds with these variants of track_bp, and give their run folders."""
    config = configs.get(f"track_bp:{variants}")
    config.data.update(name="wfdb", path=str(data / "vitaldb"))
    planned = repeats.plan(config, None, FOLDS, None)[:count]
    runs = [folder / repeat.folder for repeat in planned]
    if not all((run / "metrics.json").exists() for run in runs):
        repeats.train_all(planned, folder)
    return runs


def on_cinc(run: Path, data: Path, workdir: Path) -> Metrics:
    """Score a run on all CinC records under `data`, and give the metrics."""
    out = workdir / "cinc"
    if not (out / "metrics.json").exists():
        ppgjax.evaluate(run, "wfdb", training.cinc_records(data, workdir), out)
    return stored.load(out).metrics


def row_of(metrics: Metrics, schedule: str) -> pd.Series:
    """Give one row of the table of schedules, with the number of people who were tested."""
    cells = report.schedule_table(metrics["tracking"]).loc[schedule]
    return pd.concat([pd.Series({"People": metrics["counts"]["test"]["subjects"]}), cells])


def by_age(scores: Metrics) -> pd.DataFrame:
    """Tabulate the errors and intervals against the age of the reading, with one every 60 minutes."""
    sbp, dbp = (pd.DataFrame(scores["schedules"]["60"][name]["by_age"]) for name in PRESSURES)

    def both(column: str, form: str) -> list[str]:
        return [f"{one:{form}} / {other:{form}}" for one, other in zip(sbp[column], dbp[column], strict=True)]

    cells = {NAMES[method]: both(method, ".1f") for method in METHODS}
    cells |= {"Interval, ±": both("half_width", ".0f"), "It covers": both("coverage", ".0%")}
    return pd.DataFrame(cells, [f"{minutes:.0f}" for minutes in sbp.minutes])


def write_tables(main_runs: Sequence[Path], graph_runs: Sequence[Path], cinc: Metrics) -> None:
    """Print the tables, and put them into the README and the manual."""
    metrics = stored.pooled(main_runs).metrics
    scores, usual = metrics["tracking"], "Every 30 minutes"
    schedules = report.schedule_table(scores)
    publish(
        "tracking-headline", markdown(schedules[HEADLINE][:-1].rename(columns={NAMES[MODEL]: "`track_bp`"}), "Cuff")
    )
    publish("tracking-schedules", markdown(schedules, "Cuff"))
    publish("tracking-ages", markdown(by_age(scores), "Mean minutes since"))
    changes = report.change_table(scores).join(report.low_pressure_table(scores))
    publish("tracking-changes", markdown(changes, ""))
    counts = {
        "People": f"{metrics['counts']['test']['subjects']}",
        "Windows scored": f"{metrics['counts']['test']['examples']:,}",
        "Of those with a sound label": f"{scores['labelled_and_scored']:.1%}",
        "Time with no estimate": f"{scores['time_without_estimate']:.1%}",
        "Mean pressure under 65 mmHg": f"{scores['low_pressure']['share']:.1%}",
    }
    publish("tracking-counts", markdown(pd.DataFrame(counts, ["VitalDB"]), "Data"))
    rows = {"`cpu`, first fold": row_of(stored.load(main_runs[0]).metrics, usual)}
    if graph_runs:
        which = "first fold" if len(graph_runs) == 1 else f"{len(graph_runs)} folds"
        rows[f"`cpu`, {which}"] = row_of(stored.pooled(main_runs[: len(graph_runs)]).metrics, usual)
        rows[f"`cpu,graph`, {which}"] = row_of(stored.pooled(graph_runs).metrics, usual)
    rows["`cpu`, first fold, on CinC"] = row_of(cinc, "Once")
    publish("tracking-others", markdown(pd.DataFrame(rows).T.drop(columns="Pulse rate"), "Run"))


def main(words: Sequence[str] | None = None) -> None:
    """Train what is missing, and write the tables."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--workdir", type=Path, required=True)
    text = "how many folds of the graph variant to train (default: %(default)s)"
    parser.add_argument("--graph-folds", type=int, default=FOLDS, choices=range(FOLDS + 1), help=text)
    arguments = parser.parse_args(words)
    data, workdir = arguments.data.resolve(), arguments.workdir.resolve()
    training.set_up()
    main_runs = train_folds("cpu", data, workdir / "cpu")
    cinc = on_cinc(main_runs[0], data, workdir)
    write_tables(main_runs, train_folds("cpu,graph", data, workdir / "graph", arguments.graph_folds), cinc)


if __name__ == "__main__":
    main()
