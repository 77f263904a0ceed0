"""What a format's reader finds in a file, before anything is made of it."""

import contextlib
import functools
import logging
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ppgjax.io.gaps import Skips
from ppgjax.io.readers import dates, limits, names

log = logging.getLogger(__name__)


@dataclass(eq=False)
class Channel:
    """A column, row, variable or signal. Its values are loaded when they are first needed."""

    name: str  # Empty if the file gives none.
    number: int  # Its place in the file, from 1.
    load: Callable[[], np.ndarray]
    unit: str = ""
    fs: float | None = None  # The rate that the file states for it.
    is_clock: bool = False  # Whether the values were dates or times of day, and are seconds.
    doubt: str = ""  # What the user must be told if it is used.
    clock: "Channel | None" = None  # The time of each sample, where the format ties one to the channel.
    known_kind: str = ""  # One of `names.kind`, where the format says more than the name.
    skips: Skips = field(default_factory=Skips)
    origin: dates.Moment | None = None  # When its first sample was taken. For a channel of times, the time 0.

    @property
    def kind(self) -> str:
        """One of `names.kind`. A unit of pressure overrules a name that says little."""
        kind = self.known_kind or names.kind(self.name)
        return "pressure" if kind in ("", "light", "lead", "counter") and self._has_pressure_unit else kind

    @property
    def is_pressure(self) -> bool:
        """Whether its name or its unit is that of a pressure, at any site."""
        return self.kind in ("abp", "pressure") or self._has_pressure_unit

    @functools.cached_property
    def _has_pressure_unit(self) -> bool:
        return bool(names.pressure_unit(names.stated_unit(self.name, self.unit)))

    @functools.cached_property
    def values(self) -> np.ndarray:
        """Its samples as float64, with NaN for any that are not finite."""
        values = np.require(self.load(), np.float64, ["C", "W"])
        limits.check(len(values), limits.MAX_SAMPLES, "samples in a channel")
        values[np.isinf(values)] = np.nan
        return values

    def __str__(self) -> str:
        return repr(self.name[:60]) if self.name else f"number {self.number}"


def listing(channels: Sequence[Channel | str]) -> str:
    """Name channels, or headings, for a message."""
    first = ", ".join(repr(channel) if isinstance(channel, str) else str(channel) for channel in channels[:12])
    return first + (f" and {len(channels) - 12} more" if len(channels) > 12 else "")


def kind_of(note: str) -> str:
    """A note without its numbers and quoted names, by which the notes on many files can be counted.

    >>> kind_of("Blocks of 'SNUADC/ART' that are stored twice were read once (1,204).")
    'Blocks of … that are stored twice were read once (…).'
    """
    return re.sub(r"(?<!\w)'[^']*'|[^\s(]*\d[^\s();]*(?<![.,:])(?:\.(?:dat|hea|mat))?", "…", note)


@contextlib.contextmanager
def unlogged() -> Iterator[None]:
    """Keep the notes on files that are read in this context out of the log."""
    before, log.disabled = log.disabled, True
    try:
        yield
    finally:
        log.disabled = before


@dataclass
class Notes:
    """How a file was understood: a level of logging and a sentence for each note."""

    file: str
    is_held: bool = False  # Whether to keep the notes out of the log.
    entries: list[tuple[int, str]] = field(default_factory=list)

    def add(self, sentence: str, level: int = logging.DEBUG) -> None:
        """Note a plain fact, which only `ppgjax inspect` shows."""
        self.entries.append((level, sentence))
        if not self.is_held:
            log.log(level, "%s: %s", self.file, sentence)

    def tell(self, sentence: str) -> None:
        """Note something that was inferred."""
        self.add(sentence, logging.INFO)

    def warn(self, sentence: str) -> None:
        """Note something that is in doubt."""
        self.add(sentence, logging.WARNING)

    def sentences(self, level: int = logging.DEBUG) -> tuple[str, ...]:
        """The notes of this level or above."""
        return tuple(sentence for own, sentence in self.entries if own >= level)
