"""A table's column of clock times, as seconds. Its dates, there or in a column of their own, say which day it is."""

import array
import datetime
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ppgjax.errors import InputError
from ppgjax.io.readers import cells, dates

_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d([.,]\d+)?)?( ?(Z|UTC|[-+]\d\d(:?\d\d)?))?")
_MIDNIGHT = re.compile(r"[ T](?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? AM)$")
_HOUR_SECONDS = 3600


@dataclass
class Texts:
    """A column that has few different cells: each of those once, and for each row the number of its own."""

    numbers: dict[str, int] = field(default_factory=lambda: {"": 0})
    rows: array.array = field(default_factory=lambda: array.array("i"))

    def extend(self, texts: Iterable[str]) -> None:
        self.rows.extend([self.numbers.setdefault(text, len(self.numbers)) for text in texts])

    def repeat(self, text: str, count: int) -> None:
        self.rows.extend(array.array("i", [self.numbers.setdefault(text, len(self.numbers))]) * count)

    def looked_up(self, values: Sequence[float] | np.ndarray) -> np.ndarray:
        """A value for each row, given one for each different text."""
        return np.asarray(values)[np.frombuffer(self.rows, np.intc)]


def date_alone(cell: str) -> str:
    """The date in a cell that holds nothing else, or "". Workbooks and databases give such a date the time 0:00."""
    text = _MIDNIGHT.sub("", cells.tidy(cell))
    return text if dates.is_date(text) else ""


def is_iso(cell: str) -> bool:
    """Whether a cell is a date and a time in ISO's form, which `seconds` counts from 1970."""
    return bool(_ISO.fullmatch(cells.tidy(cell)))


def seconds(block: Sequence[str], example: str, days: Texts) -> np.ndarray:
    """Parse times, with NaN for other cells. Unless they are ISO's they count from midnight, and `days` gets dates."""
    if is_iso(example):
        import pandas as pd  # Slow to load, and few files need it.

        texts = [cell.strip(" '\"").replace(",", ".").removesuffix(" UTC") for cell in block]
        stamps = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
        return np.array((stamps - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(seconds=1), dtype=np.float64)
    clocks = {cell: dates.clock(cells.tidy(cell)) or dates.Clock("", np.nan, "") for cell in set(block)}
    days.extend(clocks[cell].date for cell in block)
    return np.array([clocks[cell].seconds for cell in block])


def dated(times: np.ndarray, example: str, days: Texts) -> tuple[np.ndarray, dates.Moment | None]:
    """Add the days to what `seconds` gave. Returns the times, and the moment from which they count, if it is known."""
    clock = dates.clock(cells.tidy(example))
    zone = dates.zone(clock.zone) if clock else None
    if is_iso(example):
        return times, datetime.datetime.fromtimestamp(0, zone) if zone else dates.EPOCH
    texts = list(days.numbers)[1:]
    if not texts:  # Times that start within the first hour more likely count from the start of the recording.
        return times, datetime.time(tzinfo=zone) if np.nanmax(times[:100], initial=0) >= _HOUR_SECONDS else None
    options = {tuple(dates.day(text, order) for text in texts) for order in dates.ORDERS}
    options = {option for option in options if None not in option and np.ptp(np.array(option)) < 365}
    rows = days.looked_up(np.arange(-1, len(texts)))
    rows = rows[np.maximum.accumulate(np.where(rows < 0, np.argmax(rows >= 0), np.arange(len(rows))))]
    results = {option: times + dates.DAY_SECONDS * (np.array(option) - option[0])[rows] for option in options}
    if len({np.ptp(np.array(option)) for option in options}) != 1:
        # Only a recording that runs on through midnight shows what its dates mean.
        results = results or {(): times + dates.DAY_SECONDS * rows}
        changes = np.flatnonzero(np.diff(rows))
        results = {key: x for key, x in results.items() if not np.any(np.abs(np.diff(x)[changes]) > _HOUR_SECONDS)}
    if not results:
        raise InputError(f"cannot tell the days from {texts[0]!r} to {texts[1]!r}; write them as 2024-03-31")
    (option, result), *others = results.items()
    if others or not option:
        return result, datetime.time(tzinfo=zone)
    return result, (dates.EPOCH + datetime.timedelta(option[0] or 0)).replace(tzinfo=zone)
