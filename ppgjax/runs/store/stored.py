"""A test set's scores and estimates, as a folder holds them. Reading them needs neither the model nor the data."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ppgjax.errors import InputError, naming_damage
from ppgjax.evaluation import folds, paired, scores
from ppgjax.evaluation.report import page
from ppgjax.evaluation.report.section import Section
from ppgjax.evaluation.report.summary import Metrics
from ppgjax.io import spreadsheet
from ppgjax.io.paths import Location, write
from ppgjax.runs.method import Method, method_of
from ppgjax.runs.store import migrations, shared_folder
from ppgjax.runs.store.files import INDEX, read_index, read_json, read_metrics, write_json
from ppgjax.tasks.targets import Target, from_json

# The signals that the report shows: `encoded`, the network's input for a few examples, with their `record` and `start`;
# and `dropped`, a few dropped windows as JSON.
INPUTS = "inputs.npz"


@dataclass(frozen=True, eq=False)
class Stored:
    """One method's metrics.json and scored.parquet, and its config.json and inputs.npz if it has them.

    Folds have the config of the first.
    """

    metrics: Metrics
    targets: Sequence[Target]
    scored: pd.DataFrame
    config: dict[str, Any] = field(default_factory=dict)
    inputs: dict[str, Any] = field(default_factory=dict)

    @property
    def method(self) -> Method:
        """What scored these results."""
        return method_of(self.metrics)

    def predictions(self) -> pd.DataFrame:
        """The table of predictions.csv."""
        test, estimates, _ = folds.taken_apart(self.scored, self.targets)
        return scores.predictions(self.targets, test, estimates)

    def sections(self) -> list[Section]:
        """The report's tables and figures."""
        return page.sections(self.metrics, self.targets, self.predictions(), self.inputs, self.method.sections)

    def html(self) -> str:
        """The contents of report.html."""
        return page.page(self.metrics, self.config, self.sections())

    def save(self, folder: Location) -> None:
        """Write the results and their report into a folder. metrics.json is last, as it marks a finished run."""
        write(folder / "predictions.csv", spreadsheet.to_csv(self.predictions()))
        write(folder / paired.SCORED, self.scored.to_parquet(index=False))
        if self.inputs:
            np.savez_compressed(file := io.BytesIO(), **self.inputs)
            write(folder / INPUTS, file.getvalue())
        write(folder / "report.html", self.html())
        write_json(folder / "metrics.json", self.metrics)


def load(folder: Location) -> Stored:
    """The results in a run folder, a folder of folds, or a folder that `ppgjax score` or `ppgjax evaluate` wrote."""
    if (folder / INDEX).is_file():
        return _load_repeats(folder)
    if not (folder / "metrics.json").is_file():
        raise InputError(f"{folder} has no metrics.json; give the --workdir of a finished run")
    if shared_folder.is_shared(folder):
        raise InputError(f"{folder} is a shared model, and has no test examples; give what `ppgjax evaluate` wrote")
    metrics = read_metrics(folder / "metrics.json")
    if "final" in metrics:
        raise InputError(f"{folder} was trained on everyone, and has no test examples; give its folder of folds")
    config = read_json(folder / "config.json") if (folder / "config.json").is_file() else {}
    targets = metrics["targets"]
    if "loss" in metrics:
        raise InputError(f"{folder} estimates no target, and has only a loss; give a run that starts from its weights")
    if not targets:
        raise InputError(f"{folder} does not say what was estimated; run the command that wrote it again")
    scored = migrations.upgrade_scored(paired.load_scored(folder), config)
    return Stored(metrics, list(map(from_json, targets)), scored, config, _read_inputs(folder))


def pooled(runs: Sequence[Location]) -> Stored:
    """The results of the folds in these folders, scored as one."""
    each = [load(run) for run in runs]
    each_scored = [run.scored for run in each]
    targets, metrics = folds.pool(
        [run.targets for run in each], [run.metrics for run in each], each_scored, each[0].method.score
    )
    return Stored(metrics, targets, folds.joined(each_scored), each[0].config)


def _load_repeats(folder: Location) -> Stored:
    index = read_index(folder)
    runs = [folder / name for name in index["runs"]]
    if len(runs) == 1:
        return load(runs[0])
    if len(set(index["runs"].values())) > 1 or not index["pooled"]:
        places = [(folder / file).parent for file in index["pooled"].values()] or runs
        raise InputError(f"{folder} holds several sets of results; give one of them, such as {places[0]}")
    results = pooled(runs)
    (file,) = index["pooled"].values()
    metrics = read_metrics(folder / file)
    results.metrics.update({name: metrics[name] for name in ["notes"] if name in metrics})
    return results


def _read_inputs(folder: Location) -> dict[str, np.ndarray]:
    if not (folder / INPUTS).is_file():
        return {}
    with naming_damage(folder / INPUTS, "delete it, which costs only the pictures of signals"):
        return dict(np.load(io.BytesIO((folder / INPUTS).read_bytes())))
