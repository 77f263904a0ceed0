"""What was left out of a data set and why, kept with the cache so that a report can count and draw it."""

import json
import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ppgjax.data.windows import Labels, Window
from ppgjax.io.readers.contents import kind_of
from ppgjax.io.recording import Recording

log = logging.getLogger(__name__)

CONTEXT_SECONDS = 2.0  # A window can be dropped for the beats beside it, so these are kept too.
MOST_POINTS = 1500
SKIPS_SHOWN = 5

# For each reason, one window: its `record`, `start` and `end`, the `seconds` of its points, and `ppg` and `abp` there.
Drawings = dict[str, dict[str, Any]]


@dataclass
class Tally:
    """What was read, and what was left out and why."""

    dropped: Counter[str] = field(default_factory=Counter)  # Windows, by the rule that dropped them.
    skipped: dict[str, list[str]] = field(default_factory=dict)  # Names of records, by reason.
    warned: dict[str, list[str]] = field(default_factory=dict)  # Names of records that were used, by kind of warning.
    records_read: Counter[str] = field(default_factory=Counter)  # By subject, whether or not they gave an example.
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
            for kind, names in stored["warned"].items():
                tally.warned.setdefault(kind, []).extend(names)
        return tally

    def write(self, file: Path) -> None:
        file.write_text(json.dumps(vars(self)))

    def skip(self, index: int, error: Exception) -> None:
        """Count the record of this number as skipped, for an error that reads "name: reason"."""
        name, colon, reason = str(error).partition(": ")
        self.skipped.setdefault(reason if colon else name, []).append(name if colon else f"record {index}")

    def warn(self, recording: Recording) -> None:
        """Count a recording under each kind of warning that reading it gave."""
        for kind in dict.fromkeys(map(kind_of, recording.warnings)):
            self.warned.setdefault(kind, []).append(recording.name)

    def log_warnings(self) -> None:
        for kind, names in self.warned.items():
            log.warning("%s, such as %s: %s", _counted(len(names), "record"), names[0], kind)

    def draw(self, recording: Recording, examples: Sequence[tuple[Window, Labels | str]]) -> None:
        """Keep one of a recording's dropped windows for each reason that has none yet."""
        by_reason = defaultdict(list)
        for window, reason in examples:
            if isinstance(reason, str) and reason not in self.drawings:
                by_reason[reason].append(window)
        for reason, windows in by_reason.items():
            self.drawings[reason] = _drawing(recording, windows[len(windows) // 2])

    def __str__(self) -> str:
        windows = [f"{_counted(count, 'window')} ({rule})" for rule, count in self.dropped.most_common()]
        records = [f"{_counted(len(names), 'record')} ({names[0]}: {why})" for why, names in self.skipped.items()]
        return ", ".join(windows + records[:SKIPS_SHOWN]) or "nothing"


def _drawing(recording: Recording, window: Window) -> dict[str, Any]:
    first = max(round((window.start - CONTEXT_SECONDS) * recording.fs), 0)
    stop = min(round((window.end + CONTEXT_SECONDS) * recording.fs), len(recording))
    step = 1 + (stop - first) // MOST_POINTS
    seconds = np.arange(first, stop, step) / recording.fs
    drawing = {"record": recording.name, "start": window.start, "end": window.end, "seconds": seconds.tolist()}
    for channel in ("ppg", "abp"):
        if channel in window.signals and channel in recording.signals:
            drawing[channel] = recording.samples(channel, slice(first, stop))[::step].tolist()
    return drawing


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
