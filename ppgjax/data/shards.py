"""One shard's worth of a data set, turned into a task's examples. A shard can be sent to another process."""

import io
import itertools
import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import jax
import numpy as np
import pandas as pd
from tqdm import tqdm

from ppgjax.data.digests import signal_digest
from ppgjax.data.dropped import Drawings, add_drawings
from ppgjax.data.sources.base import Source
from ppgjax.data.windows import Labels, Window
from ppgjax.errors import InputError
from ppgjax.io.recording import Recording
from ppgjax.signal.fingerprints import AROUND_S, find_fingerprints

# A key for TFDS, and the arrays of up to WINDOWS_AT_ONCE examples, each as the bytes of a .npy file.
Block = tuple[int, dict[str, np.ndarray]]

WINDOWS_AT_ONCE = 256
SKIPS_SHOWN = 5
SLOPES = [f"slope{number}" for number in range(len(AROUND_S))]


@runtime_checkable
class Preprocessing(Protocol):
    """The part of a task that runs before training."""

    settings: Any

    def examples(self, recording: Recording, most: int | None) -> Iterator[tuple[Window, Labels | str]]:
        """Each window with its labels, or with the reason for dropping it."""

    def prepare(self, windows: Sequence[Window]) -> dict[str, np.ndarray]:
        """The arrays to store, a row a window."""


@dataclass
class Tally:
    """What was read, and what was left out and why.

    Attributes:
        dropped: How many windows each rule dropped.
        skipped: The names of the records that were skipped, by reason.
        records_read: How many records of each subject were read, whether or not they gave an example.
        drawings: One dropped window for each rule.
    """

    dropped: Counter[str] = field(default_factory=Counter)
    skipped: dict[str, list[str]] = field(default_factory=dict)
    records_read: Counter[str] = field(default_factory=Counter)
    drawings: Drawings = field(default_factory=dict)

    @classmethod
    def read(cls, files: Sequence[Path]) -> "Tally":
        """The sum of the tallies that `write` has left in these files."""
        tally = cls()
        for file in files:
            stored = json.loads(file.read_bytes())
            tally.dropped.update(stored["dropped"])
            tally.records_read.update(stored["records_read"])
            tally.drawings = stored["drawings"] | tally.drawings
            for reason, names in stored["skipped"].items():
                tally.skipped.setdefault(reason, []).extend(names)
        return tally

    def write(self, file: Path) -> None:
        """Save as JSON."""
        file.write_text(json.dumps(vars(self)))

    def skip(self, index: int, error: Exception) -> None:
        """Count the record of this number as skipped, for an error that reads "name: reason"."""
        name, colon, reason = str(error).partition(": ")
        self.skipped.setdefault(reason if colon else name, []).append(name if colon else f"record {index}")

    def __str__(self) -> str:
        windows = [f"{count} windows ({rule})" for rule, count in self.dropped.most_common()]
        records = [f"{len(names)} records ({names[0]}: {reason})" for reason, names in self.skipped.items()]
        return ", ".join(windows + records[:SKIPS_SHOWN]) or "nothing"


@dataclass(frozen=True)
class Shard:
    """Some of a data set's records, and what turns them into examples.

    Attributes:
        source: The data set.
        preprocessing: What cuts, labels and prepares windows.
        records: The numbers of the shard's records.
        most_windows: How many windows to take of each record, or None for all.
        folder: Where the table, the signal fingerprints and the tally are written.
        number: The shard's place among the others.
        title: What its progress bar says. Empty for no bar.
    """

    source: Source
    preprocessing: Preprocessing
    records: Sequence[int]
    most_windows: int | None
    folder: Path
    number: int = 0
    title: str = ""

    def __call__(self) -> Iterator[Block]:
        """Yield the examples' arrays, a block at a time, and then write their table."""
        tally, table, fingerprints = Tally(), list[Labels](), list[pd.DataFrame]()
        kept = self.kept(tally, fingerprints)
        while chunk := list(itertools.islice(kept, WINDOWS_AT_ONCE)):
            arrays = self.preprocessing.prepare([window for window, _ in chunk])
            for name, array in arrays.items():
                if len(array) != len(chunk):
                    raise InputError(
                        f"prepare gave {len(array)} rows of {name!r} for {len(chunk)} windows; give one each"
                    )
            yield len(table), {name: _packed(array) for name, array in arrays.items()}
            table += [row for _, row in chunk]
        if table:
            write_table(pd.DataFrame(table), self.folder / f"table-{self.number:06}.parquet")
            write_table(pd.concat(fingerprints), self.folder / f"fingerprints-{self.number:06}.parquet")
        tally.write(self.folder / f"tally-{self.number:06}.json")

    def kept(self, tally: Tally, fingerprints: list[pd.DataFrame]) -> Iterator[tuple[Window, Labels]]:
        """The windows that become examples."""
        for index in tqdm(self.records, self.title, unit=" records", leave=False, disable=None if self.title else True):
            try:
                recording = self.source.read(index)
                tally.records_read[str(recording.subject)] += 1
                examples = list(self.preprocessing.examples(recording, self.most_windows))
            except InputError as error:
                tally.skip(index, error)
                continue
            if not all(isinstance(labels, str) for _, labels in examples):
                fingerprints.append(_fingerprints(recording))
            add_drawings(tally.drawings, recording, examples)
            for window, labels in examples:
                if isinstance(labels, str):
                    tally.dropped[labels] += 1
                else:
                    yield window, _identity(recording, window) | labels

    def in_a_worker(self) -> list[Block]:
        """All of the shard's blocks, made in a worker process."""
        jax.config.update("jax_platforms", "cpu")  # The accelerators belong to the parent.
        return list(replace(self, title="")())


def write_table(table: pd.DataFrame, file: Path) -> None:
    """Save a table as Parquet, without its index. A column must hold either numbers or text."""
    for name in table.columns[table.dtypes == np.dtype(object)]:
        if pd.api.types.infer_dtype(table[name]) in ("mixed", "mixed-integer") and str in set(map(type, table[name])):
            raise InputError(f"the label {name!r} is a number for some examples and text for others; make it one kind")
    table.to_parquet(file, index=False)


def _packed(array: np.ndarray) -> np.ndarray:
    file = io.BytesIO()
    np.save(file, array, allow_pickle=False)
    return np.frombuffer(file.getvalue(), np.uint8)


def _fingerprints(recording: Recording) -> pd.DataFrame:
    found = find_fingerprints(recording.stored.signals["ppg"], recording.fs)
    found[:, 0] = recording.stored.skips.true_seconds(found[:, 0], recording.fs)
    slopes = pd.DataFrame(found[:, 1:].astype(np.float32), columns=SLOPES)
    return slopes.assign(time=found[:, 0], subject=recording.subject, record=recording.name)


def _identity(recording: Recording, window: Window) -> dict[str, Any]:
    return {
        "subject": recording.subject,
        "record": recording.name,
        "start": round(window.start, 4),
        "digest": signal_digest(window.signals["ppg"]),
    }
