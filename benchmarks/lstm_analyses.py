"""The analyses of an `apg_lstm` run: its error by pulse rate and by type, and how well that error finds motion.

python -m benchmarks.lstm_analyses RUN [--plot PICTURE.png] [--dataset NAME --path DIR]
"""

import argparse
import contextlib
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ppgjax.cli.console import guarded
from ppgjax.config import frozen
from ppgjax.data.sources import open_source
from ppgjax.data.sources.apg_types import FS, SECONDS, add_motion, pulse_train
from ppgjax.data.windows import Window, spread, stretches
from ppgjax.errors import InputError
from ppgjax.evaluation import classification
from ppgjax.evaluation.bootstrap import Bootstrap
from ppgjax.methods.apg_lstm import ApgLstm, mse_percent
from ppgjax.runs.estimators.base import Estimator
from ppgjax.runs.run import load_estimator
from ppgjax.runs.store import run_folder
from ppgjax.signal.beats.apg import TYPES
from ppgjax.tasks.targets import Category

RATES_BPM = (60.0, 120.0, 180.0, 240.0)
DRAWN_BPM = 75.0
PHASES = 16
STRENGTHS = (0.25, 0.5, 1.0)
CLIPS_PER_RECORD = 8
MOTION = Category("motion", ("no", "yes"), (0.5, 0.5))


def estimate(run: Estimator, clips: Sequence[np.ndarray]) -> pd.DataFrame:
    """For the first window of each PPG: the run's estimates, the expected APG, and each contender's MSE%."""
    inputs = run.task.prepare([run.task.cut(Window({"ppg": clip}, FS, 0.0))[0] for clip in clips])
    batches = run.predict(lambda rows: {name: x[rows] for name, x in inputs.items()}, np.arange(len(clips)))
    table = pd.concat((estimates for estimates, _ in batches), ignore_index=True)
    baselines = {"mean": {"apg": np.zeros_like(inputs["apg"])}} | run.task.baselines(inputs)
    errors = {f"mse_{name}": mse_percent(guess["apg"], inputs["apg"]) for name, guess in baselines.items()}
    return table.rename(columns={"mse_percent": "mse_lstm"}).assign(expected=list(inputs["apg"]), **errors)


def at_each_rate(run: Estimator) -> Iterator[tuple[float, pd.DataFrame]]:
    """Each pulse rate, with what `estimate` gives for simulated pulses of every type, and whether the type is right."""
    kinds, rng = np.repeat(TYPES, PHASES), np.random.default_rng(0)
    for bpm in RATES_BPM:
        table = estimate(run, [pulse_train(kind, bpm, rng.uniform()) for kind in kinds])
        yield bpm, table.assign(right_type=table.vascular_type == kinds)


def by_rate(run: Estimator) -> pd.DataFrame:
    """Mean MSE% on simulated pulses of every type, at random phases, with 95% intervals."""
    rows = {}
    for bpm, table in at_each_rate(run):
        bootstrap = Bootstrap(pd.Series(range(len(table))))
        shares = {"rejected, %": 100 * table.artefact, "right type, %": 100 * table.right_type}
        means = {
            name: bootstrap.mean(x.to_numpy(float)) for name, x in (dict(table.filter(like="mse_")) | shares).items()
        }
        rows[f"{bpm:g} bpm"] = {
            name: _with_interval(draws[0], bootstrap.interval(draws), 1) for name, draws in means.items()
        }
    return pd.DataFrame(rows).T


def draw_types(run: Estimator, path: Path) -> None:
    table = estimate(run, [pulse_train(kind, DRAWN_BPM, 0.0) for kind in TYPES])
    figure = Figure(figsize=(11, 5), layout="constrained")
    panels = figure.subplots(2, 3, sharex=True, sharey=True).ravel()
    for axes, kind, (_, row) in zip(panels, TYPES, table.iterrows(), strict=True):
        seconds = np.arange(len(row.apg)) / FS
        axes.plot(seconds, row.expected, color="0.25", label="expected")
        axes.plot(seconds, row.apg, color="C1", label="predicted")
        axes.set_title(f"Type {kind}: MSE {row.mse_lstm:.1f}%, called {row.vascular_type}")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper")
    figure.supxlabel(f"Time, s (simulated, {DRAWN_BPM:g} bpm)")
    figure.supylabel("APG, standard deviations")
    figure.savefig(path, dpi=90)


def unseen_clips(run: Estimator, dataset: str, path: str, **reading: float) -> Iterator[tuple[str, np.ndarray]]:
    """Subjects that the run has not learnt from, each with some of their PPG that passes the quality checks."""
    data, split = run.manifest.config.data, run_folder.load_split(run.folder)
    seen = set(split.subject[split.part != "test"]) if dataset == data.name else set()
    source = open_source(frozen(data, {"name": dataset, "path": path} | reading))
    for index in range(len(source)):
        with contextlib.suppress(InputError):
            recording = source.read(index)
            whole = [] if recording.subject in seen else stretches(recording, ["ppg"], FS)
            clips = [clip for stretch in whole for clip in stretch.tile(round(SECONDS * FS))]
            clips = [clips[position] for position in spread(len(clips), CLIPS_PER_RECORD)]
            flags = run.task.flags(recording, [run.task.cut(clip)[0] for clip in clips]) if clips else []
            usable = (clip for clip, flag in zip(clips, flags, strict=True) if flag == "ok")
            yield from ((recording.subject, clip.signals["ppg"]) for clip in usable)


def find_motion(run: Estimator, dataset: str, path: str, **reading: float) -> pd.DataFrame:
    """Each clip with and without a burst of motion: AUROC of the MSE%, and the shares that the run's limit rejects."""
    found = pd.DataFrame(unseen_clips(run, dataset, path, **reading), columns=["subject", "ppg"])
    if found.empty:
        raise InputError(f"{dataset} has no {SECONDS} s of usable PPG from people new to this run; try another set")
    print(f"{len(found)} clips of {found.subject.nunique()} subjects", file=sys.stderr)
    still, rng, rows = estimate(run, found.ppg.tolist()), np.random.default_rng(0), {}
    truth = pd.Series(np.repeat(MOTION.classes, len(found)))
    bootstrap, limit = Bootstrap(pd.concat([found.subject] * 2)), cast(ApgLstm, run.task).limit
    for strength in STRENGTHS:
        moved = estimate(run, [add_motion(clip, FS, strength, rng) for clip in found.ppg])
        for name, error in pd.concat([still, moved], ignore_index=True).filter(like="mse_").items():
            calls = pd.DataFrame({"motion": np.where(error > limit, "yes", "no"), "motion_p_yes": error})
            scores = classification.score(MOTION, truth, calls, bootstrap)
            rows[strength, name] = {"median without motion": round(still[name].median(), 1)} | {
                key: _with_interval(scores[key], scores[f"{key}_ci"], 2)
                for key in ("auroc", "sensitivity", "specificity")
            }
    return pd.DataFrame(rows).T


def _with_interval(value: float, limits: list[float] | None, decimals: int) -> str:
    return f"{value:.{decimals}f}" + (f" ({limits[0]:.{decimals}f} to {limits[1]:.{decimals}f})" if limits else "")


@guarded
def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run", type=Path, metavar="RUN")
    parser.add_argument("--plot", type=Path, metavar="PICTURE.png", help="draw each type's expected and predicted APG")
    parser.add_argument("--dataset", metavar="NAME", help="real PPG to add motion to")
    parser.add_argument("--path", default="", metavar="DIR", help="where that data set is")
    arguments = parser.parse_args(words)
    run = load_estimator(arguments.run)
    task = run.manifest.config.task
    if (
        task.name != "apg_lstm"
        or task.fs != FS
        or not run.task.cut(Window({"ppg": pulse_train("A", 60.0, 0.0)}, FS, 0.0))
    ):
        raise InputError(f"{arguments.run} does not fit; give an apg_lstm run at {FS:g} Hz with the paper's windows")
    print(by_rate.__doc__, by_rate(run).to_string(), sep="\n")
    if arguments.plot:
        draw_types(run, arguments.plot)
    if arguments.dataset:
        print("", find_motion.__doc__, find_motion(run, arguments.dataset, arguments.path).to_string(), sep="\n")


if __name__ == "__main__":
    sys.exit(main())
