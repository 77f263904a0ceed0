"""Write the tables of tracking between cuff readings: VitalDB in five folds, other monitors, and the speed.

python -m benchmarks.tracking --data $DATA --workdir runs/tracking [--graph-folds N]

DATA holds WFDB records in vitaldb, icu-line, icu-cuff and one or two folders cinc2015*. The same command resumes.
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from ml_collections import ConfigDict

import ppgjax
from benchmarks import monitor, training
from benchmarks.tables import markdown, publish
from benchmarks.training import FOLDS
from ppgjax.config.declarations import complete
from ppgjax.data.sources import open_source
from ppgjax.evaluation.report.summary import Metrics
from ppgjax.methods.track_bp import cuffs, tables
from ppgjax.methods.track_bp.cases import RECENT, REPEATED
from ppgjax.methods.track_bp.cuffs import PRESSURES
from ppgjax.methods.track_bp.network import HISTORY, MODEL, PULSE_RATE
from ppgjax.methods.track_bp.tables import NAMES, TO_BEST, TO_REPEATED
from ppgjax.runs.store import run_folder, stored

ON_VITALDB = "track_bp:{variants} data.name=wfdb data.path={data}/vitaldb data.folds=5 data.fold={fold}"
SCHEDULES = ["5±5", "30±5", "once±5", "30", "30±8"]  # A run's report has more.
MAE = {name: f"{name}: MAE, mmHg" for name in NAMES.values()}
HEADLINE = {
    NAMES[MODEL]: "MAE of `track_bp`, mmHg",
    NAMES[REPEATED]: "MAE of the last reading, mmHg",
    NAMES[HISTORY]: "MAE of the model without a PPG, mmHg",
    TO_BEST: TO_BEST,
}
CUFF_SECONDS = 300  # Between the readings that are kept when the line is hidden.


def train_folds(variants: str, data: Path, folder: Path, count: int = FOLDS) -> list[Path]:
    """Train the first `count` of the five folds with these variants of track_bp, and give their run folders."""
    runs = [folder / f"fold-{fold}" for fold in range(count)]
    for fold, run in enumerate(runs):
        training.train_once(training.configured(ON_VITALDB, variants=variants, data=data, fold=fold), run)
    return runs


def with_noisy_cuffs(config: ConfigDict, labelled: pd.DataFrame) -> list[ppgjax.Recording]:
    """The recordings that have `labelled` windows. The first of those in each period becomes a reading, with errors."""
    source, rng, found = open_source(complete(config).data, None), np.random.default_rng(0), []
    for recording in map(source.read, range(len(source))):
        rows = labelled[labelled.record == recording.name].sort_values("start")
        rows = rows.groupby(rows.start // CUFF_SECONDS).head(1)
        if len(rows):
            read = cuffs.simulate(rows[PRESSURES].to_numpy(float)[None], np.array([config.tracking.cuff_error]), rng)
            cuff = pd.DataFrame(read[0], columns=PRESSURES).assign(time=rows.start.to_numpy() + config.task.seconds)
            found.append(replace(recording, cuff=cuff[["time", *PRESSURES]]))
    return found


def from_cuffs_alone(main_runs: Sequence[Path], data: Path, folder: Path) -> Metrics:
    """Train the same folds with the line hidden, and score each on its test people's lines."""
    scored = [folder / f"scored-{fold}" for fold in range(FOLDS)]
    configs = [training.configured(ON_VITALDB, variants="cpu", data=data, fold=fold) for fold in range(FOLDS)]
    if not all((out / "metrics.json").exists() for out in scored):
        lined = with_noisy_cuffs(configs[0], run_folder.load_split(main_runs[0]))
        hidden = [replace(recording, signals={"ppg": recording.signals["ppg"]}) for recording in lined]
        for fold, (config, out) in enumerate(zip(configs, scored, strict=True)):
            config.update_from_flattened_dict({"tracking.readings": "cuff", "data.name": "simulated", "data.path": ""})
            run = ppgjax.train(config, folder / f"fold-{fold}", hidden)
            tested = set(run_folder.load_split(run.folder).query("part == 'test'").subject)
            ppgjax.evaluate(run.folder, out=out, data=[each for each in lined if each.subject in tested])
    return stored.pooled(scored).metrics


def elsewhere(run: Path, records: Path, out: Path) -> Metrics:
    """Score a run on some other WFDB records."""
    if not (out / "metrics.json").exists():
        ppgjax.evaluate(run, "wfdb", records, out)
    return stored.load(out).metrics


def errors(table: pd.DataFrame, *left_out: str) -> pd.DataFrame:
    """A report's table of each method's MAE as the manual shows it: narrower, and with the score in its headings."""
    return table.drop(columns=[NAMES[RECENT], *left_out]).rename(columns=MAE)


def row_of(metrics: Metrics, case: str) -> pd.Series:
    """One row of the table of schedules, with its readings and the number of subjects who were tested."""
    facts = {"Cuff readings": tables.case_title(case), "Subjects": metrics["counts"]["test"]["subjects"]}
    return pd.concat([pd.Series(facts), tables.schedules(metrics["tracking"]).loc[tables.case_title(case)]])


def publish_rows(name: str, rows: Sequence[tuple[str, Metrics, str]], corner: str) -> None:
    """Publish a table with a row for each title, metrics and case."""
    table = pd.DataFrame([row_of(metrics, case) for _, metrics, case in rows], [title for title, _, _ in rows])
    publish(name, markdown(errors(table, NAMES[PULSE_RATE], TO_REPEATED), corner))


def publish_errors(scores: Metrics) -> None:
    """Publish the five folds' errors of the pressure and of its changes. The README's have a cuff error of 5 mmHg."""
    schedules = tables.schedules(scores)
    headline = {f"Every {every} minutes": schedules.loc[tables.case_title(f"{every}±5")] for every in (30, 5)}
    publish(
        "tracking-headline",
        markdown(pd.DataFrame(headline).T[list(HEADLINE)].rename(columns=HEADLINE), "Cuff readings"),
    )
    shown = schedules.loc[[tables.case_title(case) for case in SCHEDULES]]
    publish("tracking-schedules", markdown(errors(shown, TO_REPEATED), "Cuff readings"))
    ages = tables.ages(scores, "60±5")
    publish("tracking-ages", markdown(errors(ages, NAMES[PULSE_RATE]), str(ages.index.name)))
    # These two never change between readings, so their error is always 100%.
    publish("tracking-changes", markdown(tables.changes(scores).drop([NAMES[REPEATED], NAMES[RECENT]]), "Method"))


def publish_low_pressure(scores: Metrics) -> None:
    """Publish how well the five folds find low pressure, with a reading every 15 minutes."""
    low = tables.low_windows(scores, "15").drop(NAMES[RECENT])
    low.loc["Model, cuff error 5 mmHg"] = tables.low_windows(scores, "15±5").loc[NAMES[MODEL]]
    publish("tracking-low", markdown(low.drop(columns="Ratio to the last reading's sensitivity"), "Method"))
    publish("tracking-episodes", markdown(tables.episodes(scores, "15"), "Method"))
    bins = pd.DataFrame(scores["low_pressure"]["15"]["methods"][MODEL]["calibration"])
    shares = pd.DataFrame([[f"{x:.0%}" for x in bins.share]], ["Share truly low"], [f"{x:.0%}" for x in bins.chance])
    publish("tracking-chances", markdown(shares, "Chance given"))


def publish_counts(metrics: Metrics) -> None:
    """Publish how much data the five folds were scored on."""
    tested, scores = metrics["counts"]["test"], metrics["tracking"]
    low = scores["low_pressure"]["15"]
    counts = {
        "Windows scored": f"{tested['examples']:,}",
        "Share scored, of those with a good label": f"{scores['labelled_and_scored']:.1%}",
        "Time with no usable pulse": f"{scores['time_without_pulse']:.1%}",
        "Share with low pressure": f"{low['share']:.1%}",
        "Episodes of low pressure": f"{low['methods'][MODEL]['events']['episodes']}",
    }
    publish("tracking-counts", markdown(pd.DataFrame(counts, [tested["subjects"]]), "Subjects"))


def main(words: Sequence[str] | None = None) -> None:
    """Train what is missing, and write the tables."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--workdir", type=Path, required=True)
    text = "how many folds of the graph variant to train (default: %(default)s)"
    parser.add_argument("--graph-folds", type=int, default=1, choices=range(FOLDS + 1), help=text)
    arguments = parser.parse_args(words)
    data, workdir = arguments.data.resolve(), arguments.workdir.resolve()
    training.set_up()

    runs = train_folds("cpu", data, workdir / "cpu")
    pooled = stored.pooled(runs).metrics
    publish_counts(pooled)
    publish_errors(pooled["tracking"])
    publish_low_pressure(pooled["tracking"])
    cinc = elsewhere(runs[0], training.cinc_records(data, workdir), workdir / "cinc")
    line, cuff = (elsewhere(runs[0], data / name, workdir / name) for name in ("icu-line", "icu-cuff"))
    others = [("CinC 2015", cinc, "once±5"), ("MIMIC 041", line, "30±5"), ("MIMIC-IV", cuff, "own")]
    publish_rows("tracking-monitors", others, "Data")

    alone = from_cuffs_alone(runs, data, workdir / "cuffs")
    rows = [("From cuffs alone", alone, "30±5")]
    rows += [("`cpu`, first fold", stored.load(runs[0]).metrics, case) for case in ("30", "30±5")]
    if count := arguments.graph_folds:
        graphs = stored.pooled(train_folds("cpu,graph", data, workdir / "graph", count)).metrics
        rows.append((f"`cpu,graph`, {'first fold' if count == 1 else f'{count} folds'}", graphs, "30"))
    publish_rows("tracking-others", rows, "Run")
    monitor.main([str(runs[0])])


if __name__ == "__main__":
    main()
