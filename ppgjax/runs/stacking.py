"""Other runs as the base models of an ensemble, and the check that keeps what they have learnt out of its scores."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from ml_collections import ConfigDict

from ppgjax.config.fields import Field
from ppgjax.data.digests import files_digest, signal_digest
from ppgjax.data.windows import Window
from ppgjax.errors import InputError
from ppgjax.io.paths import Location, files_under, locate
from ppgjax.io.recording import Recording
from ppgjax.runs.estimators.base import Estimator
from ppgjax.runs.run import load_estimator
from ppgjax.runs.splitting.people import People, known_to
from ppgjax.runs.splitting.splits import Splits
from ppgjax.runs.store import run_folder, shared_folder

REMEDY = "train them with --folds 4 and data.exclude set to a features_bp run of this split"

# A method that declares these can stack other runs.
FIELDS = (
    Field("task.runs", "Runs to stack"),
    Field("task.runs_digest", "Set by the run"),
)


class BaseModels:
    """The runs of `task.runs`."""

    def __init__(self, paths: Sequence[str], targets: Sequence[str], trust_code: bool) -> None:
        groups = [run_folder.run_folders(locate(path)) for path in paths]
        self.paths, self.targets, self.trust_code = paths, list(targets), trust_code
        self.folders = [folder for group in groups for folder in group]
        self.member_of_run = np.repeat(np.arange(len(groups)), list(map(len, groups)))

    @functools.cached_property
    def digest(self) -> str:
        """A name for their splits and weights, which changes if one is trained again."""
        files = (
            [folder / "splits.json", folder / shared_folder.WEIGHTS, *files_under(folder / "checkpoints")]
            for folder in self.folders
        )
        return files_digest([file for each in files for file in each if file.is_file()])

    @functools.cached_property
    def _estimators(self) -> list[Estimator]:
        return [_restore_base_model(folder, self.targets, self.trust_code) for folder in self.folders]

    @functools.cached_property
    def _people(self) -> list[People]:
        return [known_to(folder) for folder in self.folders]

    def estimate(self, recordings: Sequence[Recording], windows: Sequence[Window]) -> dict[str, np.ndarray]:
        """Ask every run about some windows.

        Returns:
            `base_estimates` of shape (windows, runs, targets), in physical units and NaN where a run has none; and
            `leaked` of shape (windows, runs), which says whether the run has learnt from that window's recording.
        """
        answers = [
            _ask(estimator, set(people.examples.digest), recordings, windows, self.targets)
            for estimator, people in zip(self._estimators, self._people, strict=True)
        ]
        estimates, leaked = zip(*answers, strict=True)
        return {"base_estimates": np.stack(estimates, axis=1), "leaked": np.stack(leaked, axis=1)}

    def average(
        self, estimates: Float[np.ndarray, "rows runs targets"], leaked: Bool[np.ndarray, "rows runs"]
    ) -> Float[np.ndarray, "rows members targets"]:
        """Average the runs of each member, leaving out those that have learnt from the row.

        Returns each member's estimates, which are NaN if none of its runs is left.
        """
        unseen = np.ma.masked_invalid(np.where(leaked[:, :, None], np.nan, estimates))
        means = [unseen[:, self.member_of_run == member].mean(axis=1) for member in range(len(self.paths))]
        return np.stack([mean.filled(np.nan) for mean in means], axis=1)

    def check_leakage(
        self, splits: Splits, subjects: pd.Series, leaked: Bool[np.ndarray, "rows runs"]
    ) -> Bool[np.ndarray, "rows runs"]:
        """Raise InputError if a run knows a test subject, or if a member has no out-of-fold estimate for someone."""
        examples = splits.examples
        everyone = People.of(pd.concat([examples.table, splits.table]), examples.signal_fingerprints, splits.data)
        known = [people.recognise(everyone, splits.data.other_people) for people in self._people]
        for folder, theirs in zip(self.folders, known, strict=True):
            if held_out := len(theirs - set(subjects)):
                raise InputError(f"{folder} has learnt from {held_out} of this run's test subjects; {REMEDY}")
        by_run = [subjects.isin({*theirs, *subjects[rows]}) for theirs, rows in zip(known, leaked.T, strict=True)]
        leaked = np.column_stack(by_run)
        for member, path in enumerate(self.paths):
            in_every_run = leaked[:, self.member_of_run == member].all(axis=1)
            if in_every_run.any():
                raise InputError(
                    f"every run in {path} has learnt from {subjects[in_every_run].nunique()} of the training subjects, "
                    f"so they have no out-of-fold estimate; {REMEDY}"
                )
        return leaked


def pinned_fields(config: ConfigDict) -> dict[str, Any]:
    """Tie a config to its base models as they are now, unless it is tied already."""
    if not run_folder.stacked_runs(config) or config.task.runs_digest:
        return {}
    paths = tuple(str(locate(path).resolve()) for path in config.task.runs)
    models = BaseModels(paths, (), False)
    for folder in models.folders:
        shared_folder.refuse(folder, "task.runs takes run folders, whose people can be kept out of the test")
    return {"task.runs": paths, "task.runs_digest": models.digest}


def base_models(config: ConfigDict, trust_code: bool) -> BaseModels:
    """Open the runs that a config is tied to, if any, and raise InputError if they have changed."""
    paths = run_folder.stacked_runs(config)
    models = BaseModels(paths, config.task.targets, trust_code)
    if paths and config.task.runs_digest != models.digest:
        raise InputError(f"the runs in {', '.join(paths)} have changed since they were stacked; fit again")
    return models


def _restore_base_model(folder: Location, targets: Sequence[str], trust_code: bool) -> Estimator:
    manifest = run_folder.Manifest.load(run_folder.check_finished(folder), bool(trust_code))
    if missing := set(targets) - {target.name for target in manifest.targets}:
        raise InputError(f"{folder} does not estimate {', '.join(sorted(missing))}; leave it out of task.runs")
    if run_folder.stacked_runs(manifest.config) or manifest.config.model.runs or run_folder.load_inherited(folder):
        raise InputError(
            f"{folder} depends on other runs, which may have learnt from anyone; leave it out of task.runs"
        )
    return load_estimator(folder, trust_code)


def _ask(
    estimator: Estimator,
    learnt: set[int],
    recordings: Sequence[Recording],
    windows: Sequence[Window],
    targets: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    """A run cuts its own windows. Those that overlap one of ours by half of the shorter's time are averaged."""
    usable, leaked = {}, {}
    for recording in dict.fromkeys(recordings):
        usable[recording], leaked[recording] = _cut(estimator, recording, learnt)
    matches = [
        [theirs for theirs in usable[recording] if _overlap(ours, theirs) >= 0.5]
        for recording, ours in zip(recordings, windows, strict=True)
    ]
    needed = list(dict.fromkeys(theirs for match in matches for theirs in match))
    estimates = estimator.predict_windows(needed)[targets].to_numpy(float) if needed else []
    found, nothing = dict(zip(needed, estimates, strict=True)), np.full(len(targets), np.nan)
    means = [np.mean([found[theirs] for theirs in match], axis=0) if match else nothing for match in matches]
    return np.array(means), np.array([leaked[recording] for recording in recordings])


def _cut(estimator: Estimator, recording: Recording, learnt: set[int]) -> tuple[list[Window], bool]:
    """The windows that a run would give an estimate for, and whether it has learnt from any of the recording."""
    try:
        windows = estimator.task.windows(recording)
    except InputError:
        return [], False
    flags = estimator.task.flags(recording, windows)
    usable = [window for window, flag in zip(windows, flags, strict=True) if flag == "ok"]
    return usable, any(signal_digest(window.signals["ppg"]) in learnt for window in windows)


def _overlap(one: Window, other: Window) -> float:
    return (min(one.end, other.end) - max(one.start, other.start)) / min(one.end - one.start, other.end - other.start)
