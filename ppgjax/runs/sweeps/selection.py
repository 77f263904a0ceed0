"""Choosing among the trials of a sweep by their validation scores, for each seed and fold on its own.

Throughout, `trials` is a list of what `read_trial` returns, as repeats.json stores it.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from ppgjax import config as configs
from ppgjax.config.declarations import declared
from ppgjax.errors import InputError
from ppgjax.evaluation.report import formats, summary
from ppgjax.io.paths import Location
from ppgjax.runs.store import run_folder
from ppgjax.runs.store.files import read_json

Trial = dict[str, Any]


def check_comparable(each: Sequence[ConfigDict]) -> None:
    """Raise InputError, before any training, unless the trials with these configs can be ranked."""
    must_agree = {name for name, field in declared(each[0].task.name).items() if field.decides_scores}
    for config in each[1:]:
        if differing := [name for name in configs.differences(each[0], config) if name in must_agree]:
            raise InputError(
                f"--select cannot choose {differing[0]}, which changes who or what is scored; sweep it without --select"
            )


def read_trial(run: Location, group: str, config: ConfigDict) -> Trial:
    """Read how a trial did on its validation examples.

    Returns its `folder`, `setting`, `seed` and `fold`, each target's `validation` scores, and the `criterion`, of which
    lower is better. That is the mean over targets of the error divided by a baseline's. Without a number or class to
    estimate, it is the validation loss.
    """
    stored = read_json(run / run_folder.VALIDATION)
    if "validation" not in stored:
        raise InputError(f"{run} has no validation scores; use another --workdir")
    ratios = [scores["ratio"] for scores in stored["validation"].values() if scores["ratio"] is not None]
    if ratios:
        criterion = float(np.mean(ratios))
    elif "history" in (training := stored["training"]):
        criterion = training["history"][training["best_epoch"] - 1]["validation_loss"]
    else:
        raise InputError(f"the validation examples of {run} all have one label, so nothing can be chosen; add subjects")
    place = {"folder": run.name, "setting": group, "seed": config.seed, "fold": config.data.fold}
    return place | {"criterion": criterion, "validation": stored["validation"]}


def with_choices(trials: Sequence[Trial]) -> list[Trial]:
    """The trials, each with whether it is `chosen`: the best of its seed and fold, and of equals the first."""
    if len({tuple(trial["validation"]) for trial in trials}) > 1:
        raise InputError("these trials estimate different targets, so --select cannot rank them; leave it out")
    best = pd.DataFrame(trials).groupby(["seed", "fold"]).criterion.idxmin()
    return [trial | {"chosen": number in best.to_numpy()} for number, trial in enumerate(trials)]


def note(trials: Sequence[Trial]) -> str:
    """What the pooled report says of the choice."""
    counts = Counter(trial["setting"] for trial in trials if trial["chosen"])
    chosen = "; ".join(f"{setting} ({count} of {counts.total()})" for setting, count in counts.most_common())
    return f"Each run's settings were chosen on its own validation examples: {chosen}."


def check_unseen(trials: Sequence[Trial], folder: Location) -> None:
    """Raise InputError if a test subject of a chosen trial has validated another. `folder` holds the trials.

    That can happen because a setting that drops all of a subject's windows moves the borders between the subsets.
    """
    splits = {trial["folder"]: read_json(folder / trial["folder"] / "splits.json") for trial in trials}
    both = set()
    for winner in (trial for trial in trials if trial["chosen"]):
        own = splits[winner["folder"]]
        unseen = set(own["test"]) - {*own["train"], *own["validation"]}
        for other in (trial for trial in trials if (trial["seed"], trial["fold"]) == (winner["seed"], winner["fold"])):
            theirs = splits[other["folder"]]
            both |= unseen & set(theirs["validation"] or theirs["train"])  # A classical model validates in inner folds.
    if count := len(both):
        raise InputError(
            f"the settings keep different subjects, so {count} test subjects of a chosen run also helped to choose "
            "it; fix the folds with data.fold_file, or sweep without --select"
        )


def by_target(trials: Sequence[Trial]) -> pd.DataFrame:
    """A row for each trial and target, with its `setting`, its `headline` score's name and `validation_<headline>`."""
    rows = []
    for trial in trials:
        for target, scores in trial["validation"].items():
            headline, _ = summary.main_score(scores)
            row = {"folder": trial["folder"], "setting": trial["setting"], "target": target, "headline": headline}
            rows.append(row | {f"validation_{headline}": scores[headline]})
    return pd.DataFrame(rows)


def as_text(trials: Sequence[Trial]) -> str:
    """A table of the settings, the best first, with the mean ± SD of their validation scores."""
    table, first = pd.json_normalize(list(trials)), trials[0]["validation"]
    criterion = "Ratio to the training mean or majority class" if first else "Validation loss"
    rows = {}
    for setting in table.groupby("setting", sort=False).criterion.mean().sort_values(kind="stable").index:
        own = table[table.setting == setting]
        cells = {criterion: summary.mean_and_sd(own.criterion, 3)}
        for target, scores in first.items():
            score, digits = summary.main_score(scores)
            heading = f"{summary.HEADINGS[score]}, {summary.title(target)}"
            cells[heading] = summary.mean_and_sd(own[f"validation.{target}.{score}"], digits)
        rows[setting] = cells | {"Times chosen": f"{own.chosen.sum()} of {len(own)}"}
    return f"Validation scores of the trials\n{formats.as_text(pd.DataFrame.from_dict(rows, orient='index'))}"
