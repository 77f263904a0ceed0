"""Splitting examples so that nobody whom a model has learnt from is scored as an unseen subject."""

import logging
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
from ml_collections import ConfigDict

from ppgjax.config import frozen
from ppgjax.data import mixing
from ppgjax.data import splits as splitting
from ppgjax.data.dropped import Tally
from ppgjax.data.examples import Examples, prepare
from ppgjax.data.folds import read_folds, split_by_folds
from ppgjax.data.sources import Source, open_source
from ppgjax.data.sources.subject_ids import among
from ppgjax.errors import InputError
from ppgjax.io.paths import Location, locate
from ppgjax.runs.method import estimator_class
from ppgjax.runs.splitting.people import People, known_to, merge_subjects
from ppgjax.runs.splitting.splits import Splits
from ppgjax.runs.store import resuming, run_folder
from ppgjax.tasks.base import Task

log = logging.getLogger(__name__)

HELD_OUT = "%d subjects of %s are not trained on, as they are held out; if only their ids match, set data.other_people"


def split(
    examples: Examples, source: Source, task: Task, pretraining: People | None = None, resumed: Location | None = None
) -> Splits:
    """Split a run's examples into training, validation and test, and add those of `data.also` to training.

    `pretraining` is the people whom the first weights have learnt from. They are not tested on. A `resumed`
    run keeps its stored split.
    """
    data = task.config.data
    examples, person = merge_subjects(examples, source)
    table = task.select(examples.table)
    if not resumed:
        table = _assign_subsets(table, person, source, task, examples.tally)
    elif data.fold_file:
        _check_same_folds(_assign_subsets(table, person, source, task, examples.tally), resumed, pretraining)
    for entry in data.also:
        name, more = _further_set(entry, task)
        rows = task.select(more.table)
        if not resumed and data.split != splitting.EVERYONE:
            held_out = People.of(table[table.part != "train"], examples.signal_fingerprints, data)
            added = People.of(rows, more.signal_fingerprints, frozen(data, {"name": name}))
            if known := held_out.recognise(added, data.other_people):
                log.warning(HELD_OUT, len(known), name)
            rows = rows[~rows.subject.isin(known)]
        examples, table = mixing.with_training(examples, table, name, more, rows)
    if resumed:
        stored = run_folder.load_split(resumed).set_index("digest").part
        table = table.assign(part=table.digest.map(stored)).dropna(subset="part")
    elif pretraining and data.split != splitting.EVERYONE:
        ours = People.of(table, examples.signal_fingerprints, data)
        table = without_pretraining_subjects(table, ours, pretraining, data, source.neighbours_related)
    train, validation, test = (table[table.part == name] for name in splitting.SUBSETS)
    leaky = data.split == "example" or _share_people(test, train, person)
    return Splits(source, data, examples, train, validation, test, data.split, leaky, pretraining)


def split_for_evaluation(examples: Examples, source: Source, data: ConfigDict, task: Task, run: Location) -> Splits:
    """Choose the examples that a finished run is scored on.

    Returns the run's stored training and validation examples, and as the test: its own test examples if this is its
    data set, and otherwise all examples of people whom it does not know.
    """
    examples, person = merge_subjects(examples, source)
    table, stored, manifest = task.select(examples.table), run_folder.load_split(run), run_folder.Manifest.load(run)
    train, validation, stored_test = (stored[stored.part == name] for name in splitting.SUBSETS)
    if resuming.same_data(manifest, source, data):
        if stored_test.empty:
            raise InputError(f"{run} was trained on everyone in this data set; score it on another with --dataset")
        test, protocol = _at_places(table, stored_test), manifest.config.data.split
        if len(test) != len(stored_test):
            log.warning(
                "only %d of the %d test examples are scored; this ppgjax drops the rest", len(test), len(stored_test)
            )
        leaky = protocol == "example" or _share_people(test, _at_places(table, train), person)
    else:
        ours, protocol = People.of(table, examples.signal_fingerprints, data), "external"
        test, leaky = _unseen(table, ours, known_to(run), source, data.other_people)
    return Splits(source, data, examples, train, validation, test, protocol, leaky)


def without_pretraining_subjects(
    table: pd.DataFrame, ours: People, pretraining: People, data: ConfigDict, related: bool
) -> pd.DataFrame:
    """Drop the validation and test examples that the first weights have learnt from.

    `pretraining` is the people of the pretrained run. Its validation subjects may validate again, but not be tested.
    """
    drop = pd.Series(False, table.index)
    for subset, theirs in (("validation", pretraining.in_subset("train")), ("test", pretraining)):
        if data.split == "subject":
            known = table.subject.isin(theirs.recognise(ours, data.other_people))
        else:
            known = table.digest.isin(theirs.examples.digest)
        drop |= known & (table.part == subset)
    if related and data.split == "subject":
        drop |= table.subject.isin(pretraining.neighbours(ours)) & (table.part == "test")
    if emptied := {"validation", "test"} - set(table.part[~drop]):
        raise InputError(
            f"the run in model.weights has learnt from all of this run's {min(emptied)} examples; "
            "give both runs the same seed and split, or set data.other_people if their ids only coincide"
        )
    if drop.any():
        log.warning("%d held-out examples are left out, as the run in model.weights has learnt from them", drop.sum())
    return table[~drop]


def _assign_subsets(
    table: pd.DataFrame, person: Mapping[str, str], source: Source, task: Task, tally: Tally
) -> pd.DataFrame:
    """The examples that the run uses, each with its subset in `part`. One person's subjects stay together."""
    data, related = task.config.data, source.neighbours_related
    if data.exclude:
        others = run_folder.load_split(locate(data.exclude))
        kept_out = others.subject[others.part != "train" if related else others.part == "test"]
        theirs = {person[subject] for subject in among(person, kept_out.astype(str))}
        table = table[~table.subject.map(person).isin(theirs)]
    folds = {}
    if data.fold_file:
        folds = read_folds(Path(data.fold_file), tally.records_read, len(source) - tally.records_read.total())
    if data.split == splitting.EVERYONE:
        if folds:  # Whoever the user left out of the folds stays out.
            table = table[table.subject.map(person).isin({person.get(subject) for subject in folds})]
        return table.assign(part="train")
    if folds:
        subsets = split_by_folds(table, folds, person, data, task.config.seed, related).dropna()
        table = table.loc[subsets.index]
    else:
        units = table if related or source.parts else table.assign(subject=table.subject.map(person))
        subsets = splitting.split(units, data, task.config.seed, related, source.parts)
    # With related neighbours, validation subjects also keep training and test apart.
    if not (estimator_class(task).needs_validation or related):
        subsets = subsets.replace("validation", "train")
    if data.split == "subject":  # A person who fell into several subsets stays only in the most held-out one.
        rank = subsets.map(splitting.SUBSETS.index)
        table = table[rank == rank.groupby(table.subject.map(person)).transform("max")]
    return table.assign(part=subsets)


def _check_same_folds(table: pd.DataFrame, resumed: Location, pretraining: People | None) -> None:
    """Refuse to resume once data.fold_file has been edited. The stored split would be passed off as the file's."""
    stored = table.digest.map(run_folder.load_split(resumed).set_index("digest").part)
    dropped = stored.isna() & (pretraining is not None)  # The first weights had learnt from these.
    if not ((stored == table.part) | dropped).all():
        raise InputError(f"data.fold_file no longer gives the split that {resumed} began with; use another --workdir")


def _further_set(entry: str, task: Task) -> tuple[str, Examples]:
    """The name and examples of one entry of `data.also`, whose form `resolve` has checked."""
    name, _, path = entry.partition("=")
    data = mixing.for_other_set(task.config.data, name, path, max_examples=task.config.data.max_examples)
    source = open_source(data)
    if source.simulated or name == task.config.data.name:
        raise InputError(f"data.also cannot take {name}, whose people may be test subjects; give another real data set")
    return name, merge_subjects(prepare(source, task.sealed(), data), source)[0]


def _share_people(test: pd.DataFrame, train: pd.DataFrame, person: Mapping[str, str]) -> bool:
    return bool(test.subject.map(person).isin(train.subject.map(person).dropna()).any())


def _at_places(table: pd.DataFrame, stored: pd.DataFrame) -> pd.DataFrame:
    """The examples that have the record and start of a stored one."""
    ours, theirs = (pd.MultiIndex.from_frame(rows[["record", "start"]]) for rows in (table, stored))
    return table[ours.isin(theirs)]


def _unseen(
    table: pd.DataFrame, ours: People, known: People, source: Source, other_people: bool
) -> tuple[pd.DataFrame, bool]:
    """The examples of unseen subjects, and False. If there are none: new recordings of known people, and True."""
    everyone, by_signal = set(table.subject), known.by_signal(ours)
    if everyone <= by_signal:
        raise InputError("the run has learnt from every subject of this data set; score it on other people")
    by_id: set[str] = set()
    if not other_people:
        by_id = (known.by_id(ours) | (known.neighbours(ours) if source.neighbours_related else set())) - by_signal
    if by_id:
        log.warning(
            "%d subjects have ids that the run has learnt from; if they are other people, give --other-people",
            len(by_id),
        )
    leaky = bool(by_id) and (source.repeats_people or everyone <= by_signal | by_id)
    left_out = by_signal if leaky else by_signal | by_id
    if left_out:
        log.warning("%d subjects are left out, because the run has learnt from them", len(left_out))
    return table[~table.subject.isin(left_out)], leaky
