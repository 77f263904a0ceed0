"""The final model: trained on everyone, with all that needs held-out subjects taken from its cross-validation."""

import logging
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from ml_collections import ConfigDict

from ppgjax import config as configs
from ppgjax.data.splits import EVERYONE
from ppgjax.errors import InputError
from ppgjax.evaluation import folds, intervals
from ppgjax.evaluation.report.summary import Metrics
from ppgjax.io.paths import Location, children, write
from ppgjax.runs.experiment import train
from ppgjax.runs.run import Run, load
from ppgjax.runs.store import run_folder, stored
from ppgjax.runs.store.files import read_index, read_json, write_json
from ppgjax.runs.sweeps.repeats import Repeat
from ppgjax.tasks.targets import to_json
from ppgjax.training import mesh

log = logging.getLogger(__name__)


def train_final(repeats: Sequence[Repeat], folder: Location, trust_code: bool = False) -> Run:
    """Train one model on all subjects, in the subfolder `final`. Calling it again resumes.

    `repeats` is the plan of folds that `repeats.train_all` has finished: of one setting, or with `select`. The final
    model then gets the setting that was best on validation over all folds.
    """
    cross_validation, trials = stored.load(folder), read_index(folder).get("trials")
    setting = repeats[0].group
    if trials:
        setting = str(pd.DataFrame(trials).groupby("setting", sort=False).criterion.mean().idxmin())
    own = [repeat for repeat in repeats if repeat.group == setting]
    runs, place = [folder / repeat.folder for repeat in own], folder / run_folder.FINAL
    log.info("Training the final model on everyone in %s", place)
    _train_on_everyone(own[0].config, runs, place, trust_code)
    mesh.on_leader(lambda: _finish(place, runs, cross_validation, setting))
    return load(place, trust_code=True)  # It names only the caller's own code, and runs that training has accepted.


def _train_on_everyone(config: ConfigDict, runs: Sequence[Location], place: Location, trust_code: bool) -> None:
    """Train like the folds in `runs`. Any stages come first, each for the epochs that its own folds needed."""
    for stage in (child for child in children(runs[0]) if (child / "config.json").is_file()):
        stage_config = configs.frozen(run_folder.Manifest.load(stage).config, {"data.path": config.data.path})
        _train_on_everyone(stage_config, [run / stage.name for run in runs], place / stage.name, trust_code)
    final = ConfigDict(config.to_dict())
    final.update_from_flattened_dict({"data.split": EVERYONE, "data.folds": 0, "data.fold": 0})
    final.update_from_flattened_dict(_schedule(config.train, [_fit_of(run)["training"] for run in runs]))
    try:
        train(final, place, trust_code=trust_code, test=False)
    except InputError as error:
        if "another config" not in str(error):
            raise
        raise InputError(f"{place} was made from other folds or settings; move or delete it to train anew") from None


def _fit_of(run: Location) -> Metrics:
    """How a fold was trained, whether it was tested or was a trial that lost."""
    return read_json(run / ("metrics.json" if (run / "metrics.json").exists() else run_folder.VALIDATION))


def _schedule(train: ConfigDict, trainings: Sequence[Metrics]) -> dict[str, Any]:
    """The median of the folds' best epochs, and a schedule that needs no validation loss, as fields of a config."""
    if "history" not in trainings[0]:
        return {}
    fields: dict[str, Any] = {"train.epochs": statistics.median_high(each["best_epoch"] for each in trainings)}
    if train.schedule == "plateau":
        rates = [[epoch["learning_rate"] for epoch in each["history"][: each["best_epoch"]]] for each in trainings]
        lowered = sum(each[-1] < max(each) for each in rates)
        fields["train.schedule"] = "cosine" if 2 * lowered >= len(rates) else "constant"
    return fields


def _finish(place: Location, runs: Sequence[Location], cross_validation: stored.Stored, setting: str) -> None:
    """Give the final model the folds' post-processing, intervals and scores, and write its report."""
    manifest = run_folder.Manifest.load(place)
    theirs = [run_folder.Manifest.load(run).fitted for run in runs]
    # What the folds have and this model lacks was fitted on validation subjects: shrinkage and thresholds.
    lacking = [name for name in dict.fromkeys(name for each in theirs for name in each) if name not in manifest.fitted]
    medians = {name: _median([each[name] for each in theirs if name in each]) for name in lacking}
    manifest = replace(manifest, fitted={**manifest.fitted, **medians})

    training, examples = read_json(place / run_folder.VALIDATION)["training"], run_folder.load_split(place)
    everyone = {"examples": len(examples), "subjects": examples.subject.nunique()}
    final = {"folds": len(runs), "setting": setting, "epochs": training.get("best_epoch")}
    test, estimates, _ = folds.taken_apart(cross_validation.scored, cross_validation.targets)
    errors = pd.DataFrame({name: estimates[name] - test[name] for name in cross_validation.metrics["intervals"]})
    metrics: Metrics = cross_validation.metrics | {
        "final": final,
        "targets": [to_json(target) for target in manifest.targets],
        "intervals": intervals.fit(errors, test.subject),
        "counts": {"train": everyone, **cross_validation.metrics["counts"]},
        "training": training,
    }
    metrics["notes"] = [*metrics.get("notes", []), _note(final, everyone["subjects"])]
    if calibrated := _calibrated_intervals(runs):
        metrics["calibrated_intervals"] = calibrated

    metrics |= cross_validation.method.finish_final(place, runs, cross_validation.metrics)

    manifest.save(place)
    write(place / "report.html", replace(cross_validation, metrics=metrics, config=manifest.config.to_dict()).html())
    write_json(place / "metrics.json", metrics)  # Last, since it shows that a run is finished.
    log.info("Report on the final model: %s", place / "report.html")


def _median(values: Sequence[Any]) -> Any:
    """The median of numbers, or of each entry of nested dictionaries of numbers."""
    if isinstance(values[0], Mapping):
        return {name: _median([each[name] for each in values]) for name in values[0]}
    return statistics.median(values)


def _calibrated_intervals(runs: Sequence[Location]) -> dict[str, intervals.Intervals]:
    """For each method of calibration and pressure, the interval of median width among the folds that have one."""
    each = [fit["calibrated_intervals"] for fit in map(_fit_of, runs) if "calibrated_intervals" in fit]
    found: dict[str, intervals.Intervals] = {}
    for method, pressures in (each[0] if each else {}).items():
        found[method] = {}
        for name, first in pressures.items():
            known = [fold[method][name] for fold in each if fold[method][name]["half_width"] is not None]
            known.sort(key=lambda interval: interval["half_width"])
            found[method][name] = known[len(known) // 2] if known else first
    return found


def _note(final: Mapping[str, Any], subjects: int) -> str:
    sentence = f"This model was trained on all {subjects:,} subjects"
    if final["setting"]:
        sentence += f", with {final['setting']}"
    if final["epochs"]:
        sentence += f", to epoch {final['epochs']}, the median of the folds' best"
    return (
        f"{sentence}. It was never tested itself: its scores and intervals are those of the {final['folds']} runs of "
        "its cross-validation."
    )
