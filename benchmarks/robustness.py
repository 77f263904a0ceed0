"""Runs' first target on their own test windows, after the PPG's gain, offset, drift, noise or sampling rate changed.

python -m benchmarks.robustness RUN... --figure robustness.png
"""

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ppgjax.data.sources import open_source
from ppgjax.data.windows import Window, spread, stretches
from ppgjax.evaluation.report import plots
from ppgjax.evaluation.scores import scorer
from ppgjax.runs.estimators.base import Estimator
from ppgjax.runs.run import load_estimator
from ppgjax.runs.store import run_folder
from ppgjax.signal.filters import resample
from ppgjax.tasks.targets import Category

Change = Callable[[np.ndarray, float, float], np.ndarray]  # Of a signal, its rate and the change's size.

MOST_WINDOWS = 1000


def add_noise(x: np.ndarray, fs: float, size: float) -> np.ndarray:
    return x + size * x.std() * np.random.default_rng(x.view(np.uint64)[:64]).standard_normal(len(x))


# The first size of each changes nothing.
CHANGES: dict[str, tuple[Change, tuple[float, ...]]] = {
    "gain": (lambda x, fs, size: size * x, (1, 0.25, 0.5, 2, 4)),
    "offset, in SD": (lambda x, fs, size: x + size * x.std(), (0, 1, 3, 10)),
    "drift, in SD a second": (lambda x, fs, size: x + size * x.std() * np.arange(len(x)) / fs, (0, 0.3, 1, 3)),
    "noise, in SD": (add_noise, (0, 0.01, 0.03, 0.1)),
    "sampled at, in Hz": (lambda x, fs, size: resample(resample(x, fs, size), size, fs)[: len(x)], (125, 100, 50, 25)),
}


def windows_to_change(run: Estimator, most: int | None = MOST_WINDOWS) -> tuple[pd.DataFrame, list[tuple[str, Window]]]:
    """About `most` test examples, or all, in whole records, and those records' stretches."""
    test = run_folder.load_split(run.folder).query("part == 'test'")
    if most:
        records = test.record.unique()
        test = test[test.record.isin(records[spread(len(records), len(records) * most // len(test))])]
    source, wanted, task = open_source(run.manifest.config.data), set(test.record), run.task
    recordings = (recording for recording in map(source.read, range(len(source))) if recording.name in wanted)
    return test.set_index(["record", "start"]), [
        (recording.name, stretch)
        for recording in recordings
        for stretch in stretches(recording, [*task.channels, *task.reference_channels(recording)], task.settings.fs)
    ]


def estimate(
    run: Estimator, test: pd.DataFrame, whole: Sequence[tuple[str, Window]], change: Change, size: float
) -> pd.DataFrame:
    """A pulse may be cut a little differently once it is changed, so each example gets the nearest window."""
    windows: dict[str, list[Window]] = defaultdict(list)
    for record, stretch in whole:
        ppg = {"ppg": change(stretch.signals["ppg"], stretch.fs, size)}
        windows[record] += run.task.cut(replace(stretch, signals={**stretch.signals, **ppg}))
    nearest = (np.argmin([abs(each.start - start) for each in windows[name]]) for name, start in test.index)
    estimates = run.predict_windows(
        [windows[name][place] for (name, _), place in zip(test.index, nearest, strict=True)]
    )
    return run.pooled(estimates, test.index.to_frame(index=False)).set_axis(test.index)


def rows(folder: Path) -> Iterator[dict[str, object]]:
    run = load_estimator(folder)
    test, whole = windows_to_change(run)
    target = run.manifest.targets[0]
    truth, clean = test[target.name], estimate(run, test, whole, lambda x, fs, size: x, 0)

    def distance(reference: pd.Series, estimates: pd.DataFrame) -> float:
        """The mean absolute difference, or for a class the percentage that differ."""
        return scorer(target).errors(target, reference, estimates).mean() * (100 if isinstance(target, Category) else 1)

    for name, (change, sizes) in CHANGES.items():
        for size in sizes:
            changed = clean if size == sizes[0] else estimate(run, test, whole, change, size)
            yield {
                "split": "the same people (leaky)" if run.metrics["leaky"] else "unseen people",
                "run": run.manifest.config.name,
                "change": name,
                "size": size,
                "error": distance(truth, changed),
                "moved": distance(clean[target.name], changed),
                "baseline": distance(truth, scorer(target).constant(target, len(truth))),
            }


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(11, 0.8 + 2.3 * table.split.nunique()), layout="constrained")
    grid = figure.subplots(table.split.nunique(), len(CHANGES), sharey="row", squeeze=False)
    colours = {run: f"C{number}" for number, run in enumerate(table.run.unique())}
    for row, (split, same_split) in zip(grid, table.groupby("split", sort=False), strict=True):
        for axes, (name, same_change) in zip(row, same_split.groupby("change", sort=False), strict=True):
            ordered = same_change.sort_values("size", ascending=not name.startswith("sampled"), kind="stable")
            for run, own in ordered.groupby("run", sort=False):
                axes.plot([f"{size:g}" for size in own["size"]], own.error, ".-", color=colours[run], label=run)
            axes.axhline(same_change.baseline.iloc[0], linestyle=":", label="the training mean", **plots.GUIDE)
            axes.set(xlabel=name)
        row[0].set(ylabel=f"SBP MAE in mmHg,\n{split}")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), frameon=False, loc="outside upper center", ncols=4)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path, nargs="+")
    parser.add_argument("--figure", type=Path)
    arguments = parser.parse_args()
    table = pd.DataFrame(row for folder in arguments.runs for row in rows(folder))
    for score in ("error", "moved"):
        wide = table.pivot_table(score, ["change", "size"], ["split", "run"], pd.Series.item, sort=False)
        print(score, wide.round(2).to_string(), sep="\n")
    if arguments.figure:
        with matplotlib.rc_context(plots.STYLE):
            draw(table).savefig(arguments.figure, dpi=110)


if __name__ == "__main__":
    main()
