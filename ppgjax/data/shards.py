"""One shard's worth of a data set, turned into a task's examples. A shard can be sent to another process."""

import io
import itertools
import os
import socket
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import jax
import numpy as np
import pandas as pd
from ml_collections import ConfigDict
from tqdm import tqdm

from ppgjax.data.digests import signal_digest
from ppgjax.data.dropped import Tally
from ppgjax.data.sources.base import Source
from ppgjax.data.sources.labels import SWAPPED, are_swapped, without_pressures
from ppgjax.data.windows import Labels, Window
from ppgjax.errors import InputError
from ppgjax.io.recording import Recording
from ppgjax.signal.fingerprints import AROUND_S, find_fingerprints

# A key for TFDS, and the arrays of up to WINDOWS_AT_ONCE examples, each as the bytes of a .npy file.
Block = tuple[int, dict[str, np.ndarray]]

WINDOWS_AT_ONCE = 256
SLOPES = [f"slope{number}" for number in range(len(AROUND_S))]


@runtime_checkable
class Preprocessing(Protocol):
    """The part of a task that runs before training."""

    settings: ConfigDict

    def examples(self, recording: Recording, most: int | None) -> Iterator[tuple[Window, Labels | str]]:
        """Each window with its labels, or with the reason for dropping it."""

    def prepare(self, windows: Sequence[Window]) -> dict[str, np.ndarray]:
        """The arrays to store, a row a window."""

    def set_up_worker(self) -> None:
        """Set up a process that does nothing but prepare."""
        return None


class _OffTheAccelerators:
    """Unpickled in another process, such as a worker of Beam's, this holds JAX to the CPU there.

    The accelerators belong to the process that trains, and a TPU serves only one.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrive, (_this_process(),)


def _this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


def _arrive(sender: tuple[str, int]) -> _OffTheAccelerators:
    if sender != _this_process():
        jax.config.update("jax_platforms", "cpu")
    return _OffTheAccelerators()


@dataclass(frozen=True)
class Shard:
    """Some of a data set's records, and what turns them into examples."""

    # It comes first, so that it acts before a user's modules are imported.
    _guard: _OffTheAccelerators = field(default_factory=_OffTheAccelerators, init=False, repr=False)
    source: Source
    preprocessing: Preprocessing
    records: Sequence[int]
    most_windows: int | None  # Of each record. None takes all.
    folder: Path  # Where the table, the signal fingerprints and the tally are written.
    number: int = 0  # Its place among the shards.
    title: str = ""  # Of its progress bar. Empty for no bar.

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
        """The windows that become examples, each with its row of the table. It adds to both of its arguments."""
        for index in tqdm(self.records, self.title, unit=" records", leave=False, disable=None if self.title else True):
            try:
                recording = self.source.read(index)
                tally.records_read[str(recording.subject)] += 1
                examples = self._examples(recording)
                tally.warn(recording)
            except InputError as error:
                tally.skip(index, error)
                continue
            if not all(isinstance(labels, str) for _, labels in examples):
                fingerprints.append(_fingerprints(recording))
            tally.draw(recording, examples)
            for window, labels in examples:
                if isinstance(labels, str):
                    tally.dropped[labels] += 1
                else:
                    yield window, _identity(recording, window) | labels

    def _examples(self, recording: Recording) -> list[tuple[Window, Labels | str]]:
        """The task's examples. Any whose SBP is at or below its DBP is dropped, wherever the task took those from."""
        swapped = are_swapped(recording.labels)
        try:  # A task that needs no such labels, as for age or with an arterial line, still gets the recording.
            given = without_pressures(recording) if swapped else recording
            examples = list(self.preprocessing.examples(given, self.most_windows))
        except (InputError, KeyError) as error:
            if not swapped:
                raise
            raise InputError(f"{recording.name}: {SWAPPED}; check that its labels are not swapped") from error
        return [(window, SWAPPED if not isinstance(x, str) and are_swapped(x) else x) for window, x in examples]

    def in_a_worker(self) -> list[Block]:
        """All of the shard's blocks, made in a worker process."""
        self.preprocessing.set_up_worker()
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
    return slopes.assign(time=found[:, 0], subject=str(recording.subject), record=recording.name)


def _identity(recording: Recording, window: Window) -> dict[str, Any]:
    return {
        "subject": str(recording.subject),
        "record": recording.name,
        "start": round(window.start, 4),
        "digest": signal_digest(window.signals["ppg"]),
    }
