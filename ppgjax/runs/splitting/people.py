"""Recognising people across subsets, data sets and runs.

Two subjects are one person if they have the same id in any spelling, or share a stretch of signal. Ids are compared
between all data sets but those that number their own people. Signals are recognised by their fingerprints, and short
ones by identical windows.
"""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from ppgjax.data.examples import Examples
from ppgjax.data.shards import SLOPES
from ppgjax.data.sources import SOURCES, Source
from ppgjax.data.sources.subject_ids import joined, meanings
from ppgjax.io.paths import Location, locate
from ppgjax.runs.store import run_folder, shared_folder
from ppgjax.signal.fingerprints import alike

log = logging.getLogger(__name__)

OWN_NUMBERING = ("uci", "ppg_bp", "hb_ppg", "real_world_ppg", "apg_types")
SAME_LAG_S = 0.05
NO_FINGERPRINTS = pd.DataFrame(columns=[*SLOPES, "time", "record", "id"])
NO_EXAMPLES = pd.DataFrame(columns=["subject", "digest", "part", "id"], dtype=str).astype({"digest": "int64"})


@dataclass(frozen=True, eq=False)
class People:
    """A group of people, with what they can be recognised by.

    Attributes:
        examples: A row an example: its `subject`, `digest`, `part`, and an `id` that holds across data sets.
        fingerprints: A row a fingerprint of their signals, with its `record`, `time` and `id`.
        incomplete: The group has further people, who cannot be recognised: those that a shared model has learnt from.
    """

    examples: pd.DataFrame
    fingerprints: pd.DataFrame
    incomplete: bool = False

    @classmethod
    def of(cls, table: pd.DataFrame, fingerprints: pd.DataFrame | None, data: ConfigDict) -> "People":
        """Gather the people of some examples, from the data set that the section `data` describes."""
        ids = _ids(table.subject, data)
        examples = table.reindex(columns=["subject", "digest", "part"]).assign(id=table.subject.map(ids))
        if fingerprints is None:
            return cls(examples, NO_FINGERPRINTS)
        theirs = fingerprints.assign(id=fingerprints.subject.map(ids)).dropna(subset="id")
        return cls(examples, theirs.drop(columns="subject"))

    @classmethod
    def joined(cls, groups: Iterable["People | None"]) -> "People | None":
        """Gather everyone in some groups. None stands for nobody, among the groups and as the result."""
        given = [group for group in groups if group]
        if not given:
            return None
        examples = pd.concat(group.examples for group in given)
        fingerprints = [group.fingerprints for group in given if len(group.fingerprints)] or [NO_FINGERPRINTS]
        incomplete = any(group.incomplete for group in given)
        return cls(examples.drop_duplicates(), pd.concat(fingerprints).drop_duplicates(), incomplete)

    def in_subset(self, name: str) -> "People":
        """Keep those with an example in one subset."""
        examples = self.examples[self.examples.part == name]
        return People(examples, self.fingerprints[self.fingerprints.id.isin(examples.id)], self.incomplete)

    def by_signal(self, others: "People") -> set[str]:
        """Find the subjects of `others` who share a signal with one of these people."""
        ids = {theirs for theirs, _ in _sharing(others.fingerprints, self.fingerprints, "id")}
        rows = others.examples
        return set(rows.subject[rows.id.isin(ids) | rows.digest.isin(self.examples.digest)])

    def by_id(self, others: "People") -> set[str]:
        """Find the subjects of `others` with one of these ids. A record's path also matches its top folder."""
        rows, ours = others.examples.drop_duplicates("subject"), self.examples.id.drop_duplicates()
        their_folders, our_folders = (ids.str.replace("/.*", "", regex=True) for ids in (rows.id, ours))
        return set(rows.subject[_is_in(rows.id, ours) | _is_in(their_folders, ours) | _is_in(rows.id, our_folders)])

    def neighbours(self, others: "People") -> set[str]:
        """Find who may be a training subject, where neighbouring records, as in UCI, can be one person."""
        trained, rows = self.in_subset("train").examples.id, others.examples
        line = pd.Series(sorted({*self.examples.id, *rows.id}))
        line = line[line.str.partition("|")[0] == rows.id.iloc[0].partition("|")[0]]
        return set(rows.subject[rows.id.isin(line[line.shift(1).isin(trained) | line.shift(-1).isin(trained)])])

    def recognise(self, others: "People", other_people: bool) -> set[str]:
        """Find the subjects of `others` who are among these people. With `other_people`, ids do not count."""
        return self.by_signal(others) | (set() if other_people else self.by_id(others))


def inherited_by(folder: Location) -> People | None:
    """Load the people whom a run's first weights had learnt from, or None if it did not start from another run."""
    stored = run_folder.load_inherited(folder)
    if not stored:
        return None
    examples, fingerprints = stored
    return People(examples, fingerprints, run_folder.Manifest.load(folder).overlap_unchecked)


def known_to(folder: Location) -> People:
    """Load everyone who has shaped a run's estimates.

    That is its training subjects; its validation subjects, who chose the weights; and those of the runs it depends on.
    A shared model names none of them.
    """
    if shared_folder.is_shared(folder):
        return People(NO_EXAMPLES, NO_FINGERPRINTS, incomplete=True)
    config = run_folder.Manifest.load(folder).config
    own = People.of(
        run_folder.load_split(folder).query("part != 'test'"), run_folder.load_fingerprints(folder), config.data
    )
    members = (
        known_to(run) for path in run_folder.stacked_runs(config) for run in run_folder.run_folders(locate(path))
    )
    return People.joined([own, inherited_by(folder), *members]) or own


def merge_subjects(examples: Examples, source: Source) -> tuple[Examples, dict[str, str]]:
    """Find the subjects of one data set who share a signal or an id, and so are one person.

    Returns the examples, with one spelling of each id, and each subject's person, who is named after their first
    subject. If the data set only guesses its subjects, the examples get the persons' names.
    """
    examples = _with_one_spelling(examples)
    fingerprints = examples.signal_fingerprints
    groups = {subject: {subject} for rows in (examples.table, fingerprints) for subject in rows.subject.unique()}
    for one, other in _sharing(fingerprints, fingerprints, "subject"):
        both = groups[one] | groups[other]
        groups |= dict.fromkeys(both, both)
    person = {subject: min(group) for subject, group in groups.items()}
    if shared := [sorted(group) for subject, group in groups.items() if len(group) > 1 and subject == person[subject]]:
        first = ", ".join(shared[0])
        log.info("Subjects who share a signal are kept together, such as %s (groups: %d)", first, len(shared))
    if source.ids_guessed:
        examples = _renamed(examples, person)
    return examples, person


def _with_one_spelling(examples: Examples) -> Examples:
    spelling, records_read = joined(examples.tally.records_read), Counter[str]()
    if all(subject == spelt for subject, spelt in spelling.items()):
        return examples
    for subject, count in examples.tally.records_read.items():
        records_read[spelling[subject]] += count
    return replace(_renamed(examples, spelling), tally=replace(examples.tally, records_read=records_read))


def _renamed(examples: Examples, names: Mapping[str, str]) -> Examples:
    table, fingerprints = (
        x.assign(subject=x.subject.map(names)) for x in (examples.table, examples.signal_fingerprints)
    )
    return replace(examples, table=table, signal_fingerprints=fingerprints)


def _ids(subjects: pd.Series, data: ConfigDict) -> pd.Series:
    """Each subject's id across data sets, as "numbering|name". MIMIC's three spellings of a patient become one."""
    names = pd.Series(subjects.unique(), subjects.unique(), dtype=str)
    further = [*SOURCES, *(entry.partition("=")[0] for entry in data.also)]
    added = names.str.extract(f"^({'|'.join(map(re.escape, further))}):(.*)")  # As `data.also` names its subjects.
    sets = added[0].fillna(data.name).replace("simulated", f"simulated {data.seed}")
    numbering = sets.where(sets.isin(OWN_NUMBERING) | sets.str.startswith("simulated "), "")
    return numbering + "|" + added[1].fillna(names).str.replace(r"(?i)^(?:s|p0)(\d{5})(?:_0)?$", r"p0\1", regex=True)


def _is_in(ids: pd.Series, others: pd.Series) -> pd.Series:
    """Which of some `_ids` are among others, in any spelling."""
    theirs = {meaning for other in others for meaning in _meanings(other)}
    return ids.map(lambda each: not theirs.isdisjoint(_meanings(each))).astype(bool)


def _meanings(full_id: str) -> list[tuple[str, str]]:
    numbering, _, name = full_id.partition("|")
    return [(numbering, meaning) for meaning in meanings(name)]


def _sharing(ours: pd.DataFrame, theirs: pd.DataFrame, column: str) -> set[tuple[str, str]]:
    """The pairs of a column's values whose records share a signal.

    Two fingerprints must match with the same time between the records. One is enough for a record that has no more.
    """
    if ours.empty or theirs.empty:
        return set()
    our_rows, their_rows = alike(ours[SLOPES].to_numpy(), theirs[SLOPES].to_numpy())
    one, other = _matched(ours, our_rows, column), _matched(theirs, their_rows, column)
    lag = (one.time - other.time).sort_values()
    repeated = lag.groupby([one.record, other.record]).diff() < SAME_LAG_S
    sure = repeated.sort_index() | (np.minimum(one.in_record, other.in_record) == 1)
    return set(zip(one.who[sure], other.who[sure], strict=True))


def _matched(fingerprints: pd.DataFrame, rows: np.ndarray, column: str) -> pd.DataFrame:
    """For each of these rows: whose it is, its record's number, its time, and how many fingerprints that record has."""
    records = fingerprints.groupby([column, "record"]).ngroup().to_numpy()
    who, time = (fingerprints[name].to_numpy()[rows] for name in (column, "time"))
    return pd.DataFrame(
        {"who": who, "record": records[rows], "time": time, "in_record": np.bincount(records)[records[rows]]}
    )
