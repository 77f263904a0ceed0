"""A user's own folds: reading the file of which subject is in which, and splitting examples by it."""

import itertools
import json
import logging
import re
from collections.abc import Collection, Mapping
from pathlib import Path

import pandas as pd
from ml_collections import ConfigDict

from ppgjax.data.digests import digest
from ppgjax.data.sources.files import natural_order
from ppgjax.data.sources.subject_ids import meanings, one_spelling
from ppgjax.data.splits import SUBSETS
from ppgjax.errors import InputError
from ppgjax.io.readers.cells import is_missing
from ppgjax.io.readers.contents import listing
from ppgjax.io.readers.tables import read_table

log = logging.getLogger(__name__)

SUBJECT_HEADING = r"(subject|patient|participant|person)s?[ _.-]?(id|no|number)?"
FOLD_HEADING = r"((cv|test)[ _.-]?)?(k?fold|split|subset|set|part|partition)[ _.-]?(id|no|number|index)?"
SUBSET_SPELLINGS = {"train": "train(ing)?", "validation": "val|valid|validate|validation|dev", "test": "test(ing)?"}


def read_folds(file: Path, subjects: Collection[str], unread: int = 0) -> dict[str, str]:
    """Each subject's fold, from a table with the columns `subject` and `fold`, or JSON that lists each fold's subjects.

    Returns for each subject in the file, spelt as the data set does if it has them, the name of a fold. The names are
    either all among "train", "validation" and "test", or none is. The file may list up to `unread` subjects that the
    data set seems to lack, since so many of its records were not read.
    """
    entries = read_entries(file)
    spelling = one_spelling([*sorted(subjects), *(subject for subject, _ in entries)])
    folds = dict(_once_each(file, [(spelling[subject], fold) for subject, fold in entries]))
    _check_subjects(file, folds, subjects, unread)
    return folds


def read_entries(file: Path) -> list[tuple[str, str]]:
    """Read a file of folds, and check all that can be checked without the data set."""
    if not file.is_file():
        raise InputError(f"{file} is not a file; set data.fold_file to a table with the columns subject and fold")
    cells = _json_entries(file) if file.suffix.lower() == ".json" else _table_entries(file)
    entries = _once_each(file, [(subject, _fold_name(cell)) for subject, cell in cells])
    names = {fold for _, fold in entries}
    numbered = names - set(SUBSET_SPELLINGS)
    if numbered and numbered != names:
        remedy = "use train, validation and test alone, or numbered folds alone"
        raise InputError(f"{file.name} has both {min(names - numbered)!r} and {min(numbered)!r} as folds; {remedy}")
    if len(numbered) < 2 and not {"train", "test"} <= names:
        raise InputError(
            f"{file.name} has only {listing(sorted(names))}; give two or more folds, or both train and test"
        )
    return entries


def _once_each(file: Path, entries: list[tuple[str, str]]) -> list[tuple[str, str]]:
    folds: dict[str, str] = {}
    for subject, fold in entries:
        if folds.setdefault(subject, fold) != fold:
            raise InputError(f"{file.name} puts subject {subject!r} in both {folds[subject]} and {fold}; keep one")
    return list(folds.items())


def _table_entries(file: Path) -> list[tuple[str, str]]:
    table = read_table(file)
    subject = _column(file, list(table), "subject", SUBJECT_HEADING, "id")
    fold = _column(file, list(table), "fold", FOLD_HEADING)
    entries = []
    for row, who, where in zip(table.index, table[subject], table[fold], strict=True):
        if is_missing(who) and is_missing(where):
            continue
        if not who or is_missing(where):
            lacking = f"no fold for subject {who!r}" if who else "no subject"
            raise InputError(f"row {row} of {file.name} has {lacking}; fill it in, or remove the row")
        entries.append((who, where))
    if not entries:
        raise InputError(f"{file.name} lists no subject; give a row for each")
    return entries


def _column(file: Path, headings: list[str], *patterns: str) -> str:
    """The heading that fits the first pattern that any fits. The first pattern is the column's usual name."""
    for pattern in patterns:
        found = [heading for heading in headings if re.fullmatch(pattern, heading.lstrip("# "), re.IGNORECASE)]
        if len(found) > 1:
            raise InputError(f"{listing(found)} in {file.name} could each be the {patterns[0]}; keep one")
        if found:
            return found[0]
    remedy = "give a header row with the columns subject and fold"
    raise InputError(f"{file.name} has no column {patterns[0]!r}, only {listing(headings)}; {remedy}")


def _json_entries(file: Path) -> list[tuple[str, str]]:
    """From lists of subjects, by the name of their fold, as in a run's splits.json, or in a list."""
    try:
        # Pairs in place of a dictionary, which would keep only the last of two folds of one name.
        content = json.loads(file.read_bytes(), object_pairs_hook=tuple)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {file.name} as JSON ({error}); correct it, or save a CSV table") from error
    folds = tuple(enumerate(content)) if isinstance(content, list) else content if isinstance(content, tuple) else ()
    are_lists = all(isinstance(members, list) for _, members in folds)
    entries = [(subject, fold) for fold, members in folds for subject in members] if are_lists else []
    if not entries or not all(isinstance(subject, str | int | float) for subject, _ in entries):
        raise InputError(f'{file.name} must list the subjects of each fold, as in {{"0": ["ann"], "1": ["bob"]}}')
    return [(str(subject), str(fold)) for subject, fold in entries]


def _fold_name(cell: str) -> str:
    """One name for the ways to write a fold.

    >>> _fold_name("Val"), _fold_name("Fold_02"), _fold_name("2.0"), _fold_name("A")
    ('validation', 'fold 2', 'fold 2', 'fold a')
    """
    for subset, pattern in SUBSET_SPELLINGS.items():
        if re.fullmatch(pattern, cell, re.IGNORECASE):
            return subset
    name = meanings(re.sub(r"(?i)^fold[ _-]?", "", cell))[0]
    if re.match(r"-\d", name):
        raise InputError(f"a fold is numbered {cell}; count folds from 0 or 1, and remove rows that are in none")
    return f"fold {name}"


def _check_subjects(file: Path, folds: Collection[str], subjects: Collection[str], unread: int) -> None:
    unknown = set(folds) - set(subjects)
    if len(unknown) > unread or len(unknown) == len(folds):
        raise InputError(
            f"{file.name} lists subjects that the data set lacks: {listing(sorted(unknown))}; "
            f"remove them, or spell them as it does, such as {min(subjects)!r}"
        )
    if unknown:
        log.warning(
            "%s lists subjects that are in none of the records that were read: %s", file.name, listing(sorted(unknown))
        )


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
        log.warning("%d training subjects move to validation: each may be the test subject beside it", len(bordering))
    return bordering


def _drawn_for_validation(subsets: Mapping[str, str], person: Mapping[str, str], share: float, seed: int) -> list[str]:
    """Training subjects, drawn a person at a time, who bring validation up to this share of all the people."""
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
