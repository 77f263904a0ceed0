"""Splitting examples by a user's own folds."""

import itertools
import logging
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
from ml_collections import ConfigDict

from ppgjax.data.digests import digest
from ppgjax.data.sources.files import natural_order
from ppgjax.data.splits import SUBSETS
from ppgjax.errors import InputError
from ppgjax.io.readers.contents import listing

log = logging.getLogger(__name__)


def split_by_folds(
    table: pd.DataFrame,
    folds: Mapping[str, str],
    person: Mapping[str, str],
    config: ConfigDict,
    seed: int,
    neighbours_related: bool = False,
) -> pd.Series:
    """Put each example in the subset that a user's folds call for, as far as that leaks nothing, and NaN otherwise.

    `folds` holds each subject's fold, from `read_folds`. Fold number `config.fold` is tested, counting from 0 in the
    order of their names, unless the folds are the subsets themselves. Subjects with the same `person` share a signal.
    """
    if config.split != "subject":
        raise InputError(f"data.fold_file splits by subject; remove it, or data.split={config.split}")
    subjects = sorted(table.subject.unique())
    subset_of = _subsets_of_folds(set(folds.values()), config)
    subsets = {subject: subset_of[fold] for subject, fold in folds.items()}
    # Where ids are guessed, subjects who share a signal have become one. It goes where the first listed of them does.
    for subject in sorted((set(folds) & set(person)) - set(subjects)):
        subsets.setdefault(person[subject], subsets[subject])
    if unlisted := [subject for subject in subjects if subject not in subsets]:
        log.warning("%d subjects are left out, as data.fold_file lacks them: %s", len(unlisted), listing(unlisted))
    subsets = {subject: subsets[subject] for subject in subjects if subject in subsets}
    if neighbours_related:
        subsets |= dict.fromkeys(_bordering_test(subsets, subjects), "validation")
    if "validation" not in folds.values():
        subsets |= dict.fromkeys(_drawn_for_validation(subsets, person, config.validation, seed), "validation")
    subsets = _without_shared_signals(subsets, person)
    if empty := [subset for subset in SUBSETS if subset not in subsets.values()]:
        raise InputError(
            f"data.fold_file leaves no usable example in the {empty[0]} subset; use more data or other folds"
        )
    return table.subject.map(subsets)


def _subsets_of_folds(names: set[str], config: ConfigDict) -> dict[str, str]:
    if "test" in names:
        if config.folds or config.fold:
            raise InputError(
                "data.fold_file has one fixed test set; number its folds, or leave out --folds and data.fold"
            )
        return {name: name for name in names}
    if config.folds not in (0, len(names)):
        raise InputError(f"data.fold_file has {len(names)} folds, not {config.folds}; give --folds {len(names)}")
    if config.fold >= len(names):
        raise InputError(
            f"data.fold counts the {len(names)} folds of data.fold_file from 0; give 0 to {len(names) - 1}"
        )
    tested = sorted(names, key=lambda name: (natural_order(Path(name)), name))[config.fold]
    log.info("Testing on %s of data.fold_file", tested)
    return {name: "test" if name == tested else "train" for name in names}


def _bordering_test(subsets: Mapping[str, str], subjects: list[str]) -> set[str]:
    """The training subjects who are next to a test subject in this list."""
    pairs = [*itertools.pairwise(subjects), *itertools.pairwise(reversed(subjects))]
    bordering = {one for one, other in pairs if (subsets.get(one), subsets.get(other)) == ("train", "test")}
    if bordering:
        log.warning("%d training subjects validate instead, as each may be the test subject beside it", len(bordering))
    return bordering


def _drawn_for_validation(subsets: Mapping[str, str], person: Mapping[str, str], share: float, seed: int) -> list[str]:
    """Training subjects, drawn a person at a time, who bring validation up to this share of all the people."""
    if not 0 < share < 1:
        raise InputError("data.validation must be above 0 and below 1")
    people = {subset: {person[subject] for subject in subsets if subsets[subject] == subset} for subset in SUBSETS}
    free = sorted(people["train"] - people["test"] - people["validation"], key=lambda name: digest(seed, name))
    wanted = max(round(share * len(set().union(*people.values()))), 1) - len(people["validation"])
    drawn = set(free[: max(min(wanted, len(free) - 1), 0)])
    return [subject for subject in subsets if person[subject] in drawn]


def _without_shared_signals(subsets: Mapping[str, str], person: Mapping[str, str]) -> dict[str, str]:
    """Leave out a subject who shares a signal with one in a later subset: test comes after validation and training."""
    latest: dict[str, str] = {}
    for subject, subset in subsets.items():
        latest[person[subject]] = max(subset, latest.get(person[subject], subset), key=SUBSETS.index)
    if leaking := [subject for subject, subset in subsets.items() if subset != latest[person[subject]]]:
        log.warning("left out, as they share a signal with a subject who is held out: %s", listing(leaking))
    return {subject: subset for subject, subset in subsets.items() if subset == latest[person[subject]]}
