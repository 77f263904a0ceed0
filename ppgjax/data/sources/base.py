"""What a data set must provide."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from ml_collections import ConfigDict

from ppgjax.data.windows import spread
from ppgjax.errors import InputError
from ppgjax.io.readers.contents import unlogged
from ppgjax.io.recording import Recording

T = TypeVar("T")

RECORDS_PROBED = 16
SLOW_RECORDS_PROBED = 5


class Source(ABC):
    """The recordings of a data set, by number.

    Opening one is quick and reads no signals. It raises InputError, saying where to download the set, if the files
    are not there.

    Attributes:
        files: Every file that is read; with the settings they make the fingerprint.
        tables: Further files, which say who is who or hold cuff readings. The cache follows them, and the
            fingerprint does not.
        identity: For a set without files, what changes whenever its recordings do.
        neighbours_related: The set has no patient ids, and subjects that sort next to each other may be one person.
        ids_guessed: A subject may be no more than a record's name, so subjects who share a signal get one name.
        repeats_people: It is a test set that was made of its training set's people, and is scored as leaky.
        simulated: No real person is behind the signals.
        slow_to_read: Reading takes long enough to be worth a process on every core.
        options: Which of `OPTIONS`, the fields of `data` that say what to read, one of ppgjax's own sets obeys.
        parts: For a set whose split by subject is given: "train", "validation" or "test" for each subject.
    """

    files: Sequence[Path] = ()
    tables: Sequence[Path] = ()
    identity: str = ""
    neighbours_related: bool = False
    ids_guessed: bool = False
    repeats_people: bool = False
    simulated: bool = False
    slow_to_read: bool = False
    options: tuple[str, ...] = ("path",)
    parts: Mapping[str, str] | None = None

    def __init__(self, config: ConfigDict) -> None:
        """Open the set that the `data` section of a config describes."""
        self.config = config

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def read(self, index: int) -> Recording:
        """Read one recording.

        Args:
            index: Its number, from 0.

        Returns:
            The recording, with a unique name and its subject.

        Raises:
            InputError: If the record is bad. The message is "name: reason", and the record is skipped.
        """

    def probe(self, measure: Callable[[Recording], T]) -> list[T]:
        """Look at a few recordings from across the set, passing over bad ones, and give `measure` of each."""
        found = []
        for index in spread(len(self), SLOW_RECORDS_PROBED if self.slow_to_read else RECORDS_PROBED):
            with contextlib.suppress(InputError), unlogged():  # Its notes are logged when it is prepared.
                found.append(measure(self.read(index)))
        return found


class Listed(Source):
    """A set that lists its records, in any form, as it is opened."""

    records: Any

    def __len__(self) -> int:
        return len(self.records)
