"""The times in a table of cuff readings, as seconds from the start of their recording."""

import logging
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ppgjax.errors import InputError
from ppgjax.io.readers import cells

log = logging.getLogger(__name__)

DAY_SECONDS = 86_400
UNITS = {
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 0.001),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
}
TIME_WORDS = {"time", "times", "t", "timestamp", "datetime", "clock", "elapsed", "when"}
UNIT_WORDS = set(UNITS) - {"hr", "h", "min"}  # Alone as a heading, these three may be a heart rate or a minimum.
CLOCK = re.compile(
    r"(?:(?P<date>.*\d)[ T,_]+)?(?P<hours>\d{1,3}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>z|utc|[-+]\d\d:?\d\d)?",
    re.IGNORECASE,
)


class Clock(NamedTuple):
    """A time as a clock shows it.

    Attributes:
        date: As it was typed; empty if there was none.
        seconds: Since midnight.
        zone: The seconds by which the clock is ahead of UTC; None if that was not given.
    """

    date: str
    seconds: float
    zone: float | None


def words(heading: str) -> str:
    """Split a heading into lower-case words, with one space between them.

    >>> words("NIBP_Sys (mmHg)"), words("systolicBP")
    ('nibp sys mm hg', 'systolic bp')
    """
    return " ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower()))


def in_seconds(text: pd.DataFrame, seconds: float, start: str | None) -> np.ndarray:
    """Find a table's column of times, and read it.

    Returns each row's time, in seconds from the recording's start.
    """
    heading = _time_heading(text)
    column = text[heading]
    if "mm:ss" in heading.lower() and "h:mm" not in heading.lower():
        times = np.array([_minutes_and_seconds(row, cell) for row, cell in column.items()])
    elif column.str.contains(":").any():
        dates = [name for name in text if name != heading and words(name) in ("date", "day")]
        column = (text[dates[0]] + " " + column).str.strip() if dates else column
        times = _since(column, "0:00" if "elapsed" in words(heading) else start, seconds)
    else:
        times = _numbers(column, heading, seconds)
    for (row, cell), time in zip(column.items(), times, strict=True):
        if not 0 <= time <= seconds + 1e-6:
            typed = cell if np.isnan(cells.number(cell)) else f"{cells.number(cell):g}"
            origin = f" from {start}" if start and ":" in cell else ""
            raise InputError(
                f"row {row}: the time {typed} is outside the recording, which lasts {seconds:g} s{origin}; "
                "correct or remove the row"
            )
    return times


def _time_heading(text: pd.DataFrame) -> str:
    named = [name for name in text if set(words(name).split()) & TIME_WORDS]
    named = named or [name for name in text if set(words(name).split()) & UNIT_WORDS]
    named = named or [name for name in text if all(CLOCK.fullmatch(cell) for cell in text[name])]
    named = named or [name for name in text if words(name) in ("min", "h") and text.shape[1] == 1]
    if len(named) > 1:
        raise InputError(f"the columns {' and '.join(map(repr, named))} could each be the time; keep one")
    if not named:
        raise InputError("found no column of times; head one 'time', in seconds from the recording's start")
    return named[0]


def _numbers(column: pd.Series, heading: str, seconds: float) -> np.ndarray:
    """Numbers are seconds, unless the heading or the cell names another unit."""
    stated = [UNITS[word] for word in words(heading).split() if word in UNITS]
    if not stated and (bracketed := re.search(r"[(\[](.+)[)\]]", heading)):
        raise InputError(f"{bracketed[1]!r} in {heading!r} is no unit of time that is known; use s, min or h")
    parts = column.str.lower().str.extract(r"^(.*?) ?([a-z]*)$")
    digits, units = parts[0].tolist(), parts[1].map(UNITS | {"": stated[0] if stated else 1.0}).to_numpy(float)
    thousands = cells.thousands_mark(digits)
    times = cells.numbers(digits, thousands) * units
    for (row, cell), time in zip(column.items(), times, strict=True):
        if np.isnan(time):
            raise InputError(f"row {row}: {cell!r} is not a time; give seconds from the recording's start, or 08:30")
    for mark in ",.":
        if not thousands and cells.could_group(digits, mark) and max(cells.numbers(digits, mark) * units) <= seconds:
            example = next(cell for cell in digits if mark in cell)
            raise InputError(f"the {mark!r} in the time {example} may mark decimals or thousands; leave it out")
    is_crowded = len(times) > 1 and np.median(np.diff(np.sort(times))) <= 60 and 60 * times.max() <= seconds
    if is_crowded and not stated and not any(parts[1]):
        log.warning("The cuff's times were read as seconds. If they are minutes, head their column 'time (min)'.")
    return times


def _minutes_and_seconds(row: object, cell: str) -> float:
    if not (found := re.fullmatch(r"(\d+):([0-5]\d(?:[.,]\d+)?)", cell)):
        raise InputError(f"row {row}: {cell!r} is not minutes and seconds, as its heading says; write it as 12:30")
    return 60 * int(found[1]) + cells.number(found[2])


def _clock(cell: str, what: str) -> Clock:
    if not (found := CLOCK.fullmatch(cells.tidy(cell))):
        raise InputError(f"{what}: {cell!r} is not a clock time; write it as 08:30 or 08:30:15")
    hours, zone = int(found["hours"]), None
    if found["half"]:
        hours = hours % 12 + 12 * (found["half"].lower() == "p")
    if found["zone"]:
        zone = pd.Timestamp(f"2000-01-01T00:00{found['zone'].upper().replace('UTC', 'Z')}").utcoffset().total_seconds()
    return Clock(
        found["date"] or "", 3600 * hours + 60 * int(found["minutes"]) + cells.number(found["seconds"] or "0"), zone
    )


def _since(column: pd.Series, start: str | None, seconds: float) -> np.ndarray:
    """Seconds from the start to each clock time. Without dates, that is its first occurrence after the start."""
    clocks = [_clock(cell, f"row {row}") for row, cell in column.items()]
    if start is None:
        raise InputError(
            f"{column.iloc[0]!r} is a clock time, but when the recording starts is unknown; give that with --start, "
            "or give the times in seconds from its start"
        )
    origin = _clock(start, "--start")
    since = np.array([clock.seconds - origin.seconds for clock in clocks])
    if origin.zone is not None:
        since += [0 if clock.zone is None else origin.zone - clock.zone for clock in clocks]
    days, start_day = np.array([_day(clock.date) for clock in clocks]), _day(origin.date)
    if np.isfinite(days).all() and np.isfinite(start_day):
        return since + DAY_SECONDS * (days - start_day)
    if not origin.date and origin.seconds == 0 and not any(clock.date for clock in clocks):
        return since  # Times since the start, which may pass 24:00.
    if seconds > DAY_SECONDS or (len({clock.date for clock in clocks}) > 1 and not np.isfinite(days).all()):
        raise InputError("the day of each reading is unclear; write the times, and --start, as 2024-03-31 08:30")
    if np.isfinite(days).all():
        since += DAY_SECONDS * (days - days.min())
        return since - DAY_SECONDS * (since.min() // DAY_SECONDS)
    return since % DAY_SECONDS


def _day(date: str) -> float:
    """Days since 1970. Only a date that begins with its year is unambiguous; any other gives NaN."""
    if not re.fullmatch(r"\d{4}[-/.]\d\d?[-/.]\d\d?", date):
        return np.nan
    try:
        return (pd.Timestamp(*map(int, re.split(r"\D", date))) - pd.Timestamp(0)).days
    except ValueError:
        raise InputError(f"{date} is no date; write year, month and day, as in 2024-03-31") from None
