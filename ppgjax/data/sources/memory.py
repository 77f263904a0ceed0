"""Recordings that a program has in memory."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ppgjax.data.digests import digest, signal_digest
from ppgjax.data.sources.base import Listed
from ppgjax.data.sources.subject_ids import subject_id
from ppgjax.errors import InputError
from ppgjax.io.recording import Recording

NAME = "memory"
# Stored runs recognise their data by these fields, so a further one may count only where it is used.
IDENTIFYING = ("fs", "name", "subject", "labels", "joins", "inverted", "notes", "camera", "pressures_given")


def _contents(recording: Recording) -> dict[str, object]:
    """A recording's fields, with digests of its signals, of the lengths of its long gaps and of any cuff readings."""
    signals, skips = recording.stored
    arrays = {**signals, "skips": np.append(skips.places, skips.lengths)} if skips.total else signals
    contents = {name: getattr(recording, name) for name in IDENTIFYING}
    contents["signals"] = {name: signal_digest(x, float) for name, x in arrays.items()}
    if len(recording.cuff_rows):
        contents["cuff"] = signal_digest(recording.cuff_rows, float)
    return contents


class Memory(Listed):
    """A list of recordings, each with its subject. Those that share a name get a number after it."""

    options = ()

    def __init__(self, recordings: Any) -> None:
        given = list(recordings) if isinstance(recordings, Iterable) else []
        if not given or not all(isinstance(each, Recording) for each in given):
            raise InputError("the data must be one or more Recordings in a list; make them with ppgjax.Recording")
        if nameless := [number for number, each in enumerate(given) if each.subject in ("", None)]:
            raise InputError(f"recording {nameless[0]} has no subject; give each its person, as in subject='anna'")
        uses = Counter(each.name for each in given)
        names = [each.name if uses[each.name] == 1 else f"{each.name}/{number}" for number, each in enumerate(given)]
        self.records = [
            replace(each, name=name, subject=subject_id(str(each.subject)))
            for each, name in zip(given, names, strict=True)
        ]
        self.identity = digest([_contents(each) for each in self.records])

    def read(self, index: int) -> Recording:
        return self.records[index]
