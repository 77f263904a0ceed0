"""What calibration is worth: a cuff reading from each record's start, a gap, and the rest scored.

python -m benchmarks.calibration $DATA/cinc2015 RUN...    # a RUN may be a folder of folds
"""

import argparse
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import ppgjax
from benchmarks.tables import markdown, with_interval
from experiments import configs
from ppgjax.evaluation.bootstrap import Bootstrap
from ppgjax.io.recording import Recording
from ppgjax.runs.resolve import resolve
from ppgjax.runs.run import Run
from ppgjax.runs.store import run_folder

PRESSURES = ["sbp", "dbp"]
CUFF_SECONDS, GAP_SECONDS, MOVED_MMHG = 30.0, 60.0, 10.0
CONTROL = "Last reading"


def labelled(path: str) -> Iterator[tuple[ppgjax.Reading, pd.DataFrame]]:
    """For each record, the mean of its first windows as a cuff reading, and the later windows' pressures by start."""
    config = configs.get("vgtl_bp:paper")
    config.data.update(name="wfdb", path=path)
    _, task, source = resolve(config)
    for index in range(len(source)):
        try:
            recording = _without_reference_gaps(source.read(index))
            rows = {round(w.start, 4): labels for w, labels in task.examples(recording) if not isinstance(labels, str)}
        except ppgjax.InputError:
            continue
        truth = pd.DataFrame(rows, PRESSURES).T
        early, late = truth[truth.index < CUFF_SECONDS], truth[truth.index >= CUFF_SECONDS + GAP_SECONDS]
        if len(early) and len(late):
            yield ppgjax.Reading(recording, early.sbp.mean(), early.dbp.mean(), 0.0, CUFF_SECONDS), late


def _without_reference_gaps(recording: Recording) -> Recording:
    """Prediction ignores the pressure's gaps. With them in the PPG too, it cuts the windows that are labelled."""
    whole = np.isfinite(list(recording.signals.values())).all(axis=0)
    return replace(recording, signals={**recording.signals, "ppg": np.where(whole, recording.signals["ppg"], np.nan)})


def runs_with_known_subjects(folder: Path) -> list[tuple[Run, set[str]]]:
    """The runs in a folder, each with the records that it has learnt from."""
    folders = [folder] if (folder / "config.json").exists() else sorted(f.parent for f in folder.glob("*/config.json"))
    splits = (run_folder.load_split(each).query("part != 'test'") for each in folders)
    return [
        (ppgjax.load(each), {name.removeprefix("wfdb:") for name in split.record})
        for each, split in zip(folders, splits, strict=True)
    ]


def estimates(run: Run, reading: ppgjax.Reading) -> dict[str, pd.DataFrame]:
    profiles = {method: run.calibrate([reading], method) for method in ("offset", "head")}
    uncalibrated = {} if run.config.task.name == "change_bp" else {"uncalibrated": None}
    return {name: run.predict(reading.recording, profile) for name, profile in (uncalibrated | profiles).items()}


def record_rows(reading: ppgjax.Reading, truth: pd.DataFrame, runs: dict[str, Run]) -> Iterator[pd.DataFrame]:
    """Each method's errors on the windows that all of them estimate."""
    tables = {
        f"`{name}`, {method}": table.set_index("start").reindex(truth.index)
        for name, run in runs.items()
        for method, table in estimates(run, reading).items()
    }
    shared = np.all([table.sbp.notna() for table in tables.values()], axis=0)
    for pressure in PRESSURES:
        moved = (truth[pressure] - getattr(reading, pressure)).abs()
        common = pd.DataFrame({"record": reading.recording.name, "pressure": pressure, "control": moved})[shared]
        yield common.assign(method=CONTROL, error=common.control)
        for method, table in tables.items():
            covered = truth[pressure].between(table[f"{pressure}_low"], table[f"{pressure}_high"]).astype(float)
            error = (table[pressure] - truth[pressure]).abs()
            width = table[f"{pressure}_high"] - table[f"{pressure}_low"]
            yield common.assign(method=method, error=error[shared], covered=covered[shared], width=width[shared])


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    """Each cell is SBP / DBP."""

    def cells(own: pd.DataFrame) -> dict[str, str]:
        bootstrap, moved = Bootstrap(own.record), own[own.control >= MOVED_MMHG]
        shown = {
            "MAE": f"{own.error.mean():.2f}",
            f"MAE after a change of {MOVED_MMHG:g} mmHg": f"{moved.error.mean():.1f}",
        }
        if (own.method == CONTROL).all():
            return shown
        excess = with_interval(bootstrap, bootstrap.mean((own.error - own.control).to_numpy()), "+.2f")
        interval = {
            "Coverage of the 90% interval": f"{own.covered.mean():.0%}",
            "Half-width of the 90% interval": f"{own.width.mean() / 2:.0f}",
        }
        if own.width.isna().all():
            interval = dict.fromkeys(interval, "None")
        return shown | {"Difference from the last reading's MAE": excess} | interval

    each = {
        name: pd.DataFrame(cells(x) for _, x in own.groupby("pressure", sort=False))
        for name, own in rows.groupby("method", sort=False)
    }
    return pd.DataFrame.from_dict(
        {name: dict(table.agg(" / ".join)) for name, table in each.items()}, orient="index"
    ).loc[list(each)]


def report(path: str, folders: Sequence[Path]) -> str:
    groups = {folder.name: runs_with_known_subjects(folder) for folder in folders}
    parts: list[pd.DataFrame] = []
    for reading, truth in labelled(path):
        name = reading.recording.name
        runs = {label: next((run for run, seen in group if name not in seen), None) for label, group in groups.items()}
        if all(runs.values()):
            try:
                parts += record_rows(reading, truth, {label: run for label, run in runs.items() if run})
            except ppgjax.InputError as error:
                print(f"Left out: {error}")
    rows = pd.concat(parts)
    print(f"{rows.record.nunique()} records")
    return markdown(summary(rows), "Estimate, SBP / DBP in mmHg")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", help="a folder of WFDB records with arterial pressure")
    parser.add_argument("runs", type=Path, nargs="+")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print(report(arguments.path, arguments.runs))


if __name__ == "__main__":
    main()
