"""The times in a table of cuff readings, as seconds from the start of their recording. What is in doubt is refused."""

import datetime
import re

import numpy as np
import pandas as pd

from ppgjax.errors import InputError
from ppgjax.io.readers import cells, dates, names
from ppgjax.io.readers.dates import DAY_SECONDS, Clock

Start = dates.Moment | str | None

ZONE_IN_HEADING = re.compile(r"(?i)(?<![a-z])(?:utc|gmt)(?:[-+][\d:]+)?")
_YEAR_FIRST = "write the dates, and --start, year first, as in 2024-03-31 08:30"
_NO_COLON = re.compile(r"([01]?\d|2[0-3])[.h]?([0-5]\d)(?:\.?([0-5]\d))?")  # 0831, 8.31, 8h31, 083115
_DATE_AND_NO_COLON = re.compile(rf"((?:19|2\d)\d{{6}}[T _-]?|.*\d[ ,_-]+(?=\d\d?[.h]\d\d)){_NO_COLON.pattern}(Z?)")
# "08:31 Uhr", JavaScript's zone in brackets, and SAS's 14MAR2024:08:31.
_REWRITES = {r"(:\d\d.*?) ?(?:Uhr|hrs?|h|\([\w ]+\))$": r"\1", r"^(\d\d)([A-Za-z]{3})(\d{4}):": r"\1 \2 \3 "}
_NIGHT_SECONDS = 18 * 3600  # A time that falls by more than this has passed midnight.
_SURELY_MINUTES, _PERHAPS_MINUTES = 15.0, 120.0  # The usual step between readings, if it were seconds.


def in_seconds(
    times: pd.Series, days: pd.Series | None, is_new: pd.Series, seconds: float, start: Start, is_typed: bool
) -> pd.Series:
    """Each row's time, or NaN if it has none, in a recording that lasts `seconds`.

    `days` is a separate column of dates, if there is one. `is_new` marks the rows whose pressures differ from the row
    before. `is_typed` says that the table is a file, whose plain numbers are less surely seconds than a program's.
    """
    heading, result = str(times.name), pd.Series(np.nan, times.index)
    times = _spelt_out(times[times.str.contains(r"\d")], days is not None, seconds, start, is_typed)
    has_several_days = days is not None and days[days != ""].nunique() > 1
    says_elapsed = re.search(r"\b(elapsed|relative)\b", names.words(heading))
    if "mm:ss" in heading.lower() and "h:mm" not in heading.lower():
        result[times.index] = [_clock(cell, f"row {row}", hours_first=False).seconds for row, cell in times.items()]
    elif times.str.contains(":").any():
        clocks = [_clock(cell, f"row {row}") for row, cell in times.items()]
        is_elapsed = says_elapsed and not clocks[0].date
        if days is not None and (has_several_days or not is_elapsed):
            clocks, is_elapsed = _on_days(clocks, days, times.index), None
        if is_typed and all(clock.date and not clock.seconds for clock in clocks):
            raise InputError(f"{heading!r} holds dates without times; add the time of each reading")
        if zone := ZONE_IN_HEADING.search(heading):
            clocks = [clock._replace(zone=clock.zone or zone[0]) for clock in clocks]
        result[times.index] = _since(clocks, "0:00" if is_elapsed else start, seconds)
    elif days is not None and not (is_typed or says_elapsed) and times.str.endswith(" s").any():
        result[times.index] = _timedeltas(times, days, has_several_days, seconds, start)
    elif has_several_days:
        raise InputError(f"{heading!r} holds no clock times, but the dates beside it differ; write times as 08:30")
    elif len(times):
        result[times.index] = _elapsed(times, is_new[times.index].to_numpy(), seconds, is_typed)
    return result


def _timedeltas(times: pd.Series, days: pd.Series, has_several_days: bool, seconds: float, start: Start) -> np.ndarray:
    """Beside dates, a timedelta is the time of day. With one date, one that starts under an hour may be elapsed."""
    elapsed = cells.numbers(times.str.removesuffix(" s").tolist())
    clocks = _on_days([Clock("", x, "") for x in elapsed], days, times.index)
    if has_several_days or elapsed.min() >= 3600:
        return _since(clocks, start, seconds)
    if start and any(0 <= time <= seconds for time in _since(clocks, start, seconds)):
        raise InputError(f"{times.name!r} may count from midnight; if so add it to the dates, if not name it 'elapsed'")
    return elapsed


def near_start(numbers: np.ndarray, start: Start, otherwise: bool) -> np.ndarray:
    """Which numbers, taken as Excel's days, lie within a year of the start. `otherwise` if it has no date."""
    if not (clock := dates.clock(str(start))) or not (day := _day_of(clock)):
        return np.full(len(numbers), otherwise)
    return np.abs(numbers - day - (dates.EPOCH - dates.EXCEL_EPOCH).days) <= 366


def _day_of(clock: Clock) -> int:
    """Days since 1970, or 0 without a date. The day and the month may be swapped."""
    return dates.day(clock.date, "DMY") or dates.day(clock.date, "MDY") or 0


def _on_days(clocks: list[Clock], days: pd.Series, rows: pd.Index) -> list[Clock]:
    """A diary gives the date once a day, and the report of a night may give only its first."""
    stated = days.mask(days == "").ffill().fillna("")[rows]
    groups = (days != "").cumsum()[rows]
    falls = pd.Series([clock.seconds for clock in clocks], rows).groupby(groups).diff() < -_NIGHT_SECONDS
    later = DAY_SECONDS * falls.groupby(groups).cumsum()
    return [Clock(day, x.seconds + more, x.zone) for x, day, more in zip(clocks, stated, later, strict=True)]


def local_or_utc(times: pd.Series, zones: pd.Series, seconds: float) -> pd.Series:
    """Beside a "time offset", some apps write local times and others UTC. `times` were read as local."""
    offsets = np.nan_to_num([_offset(Clock("", 0, zone), 0) for zone in zones])
    doubt = "the times may be local or in UTC; rename the column of offsets 'zone', and if so head them 'time (UTC)'"
    return pd.Series(_settled([times.to_numpy(), times.to_numpy() + offsets], seconds, doubt), times.index)


def from_excel(days: pd.Series) -> pd.Series:
    """Spell out the numbers by which a workbook counts days."""
    moments = dates.EXCEL_EPOCH + pd.to_timedelta((cells.numbers(days.tolist()) * DAY_SECONDS).round(), "s")
    return pd.Series(moments.strftime("%Y-%m-%d %H:%M:%S"), days.index, name=days.name)


def _spelt_out(times: pd.Series, has_dates: bool, seconds: float, start: Start, is_typed: bool) -> pd.Series:
    """Rewrite Unix times, a workbook's numbers and clock times without a colon as ordinary text."""
    for pattern, plain in _REWRITES.items():
        times = times.str.replace(pattern, plain, regex=True)
    if times.empty or times.str.contains(":").any():
        return times
    if times.str.fullmatch(_DATE_AND_NO_COLON).all():
        return times.str.replace(_DATE_AND_NO_COLON, lambda x: f"{x[1]} {x[2]}:{x[3]}:{x[4] or 0}{x[5]}", regex=True)
    numbers = cells.numbers(times.tolist())
    for per_second in (1, 1e3, 1e6, 1e9):
        if dates.UNIX_SECONDS[0] < np.median(numbers) / per_second < dates.UNIX_SECONDS[1]:
            moments = pd.to_datetime((numbers / per_second * 1000).round(), unit="ms")
            return pd.Series(moments.strftime("%Y-%m-%d %H:%M:%S.%fZ"), times.index, name=times.name)
    if names.unit_seconds(str(times.name)):
        return times
    is_excel = np.all((numbers > 25_000) & (numbers < 80_000)) and np.any(numbers % 1)
    if is_excel and (numbers.min() > seconds or np.ptp(numbers) < _SURELY_MINUTES * (len(numbers) - 1)):
        return from_excel(times)
    if all(near_start(numbers, start, otherwise=False)) and (is_typed or np.any(numbers % 1)):
        return from_excel(times)  # In a long recording, these would pass for seconds.
    start = start if is_typed else None  # A program's plain numbers are never clock times.
    if np.all((numbers >= 0) & (numbers < 1)) and (has_dates or (start and times.str.contains(r"\d{5}").any())):
        return from_excel(times).str[11:]
    return _with_colons(times, numbers, has_dates, seconds, start) if times.str.fullmatch(_NO_COLON).all() else times


def _with_colons(times: pd.Series, numbers: np.ndarray, has_dates: bool, seconds: float, start: Start) -> pd.Series:
    """0831 is a clock time. 1031 may be one too, or seconds: it is whichever falls within the recording."""
    spelt = times.str.replace(_NO_COLON, lambda x: f"{x[1]}:{x[2]}:{x[3] or 0}", regex=True)
    if has_dates or times.str.contains(r"^0\d|h").any():
        return spelt
    if start is None or (times.str.len().max() < 4 and not isinstance(start, str)):
        return times
    since = (np.array([_clock(cell, "").seconds for cell in spelt]) - _start(start).seconds) % DAY_SECONDS
    if np.any(since <= seconds) and np.any(numbers <= seconds):
        raise InputError(
            f"{times.iloc[0]} may be a clock time or seconds; write it as {spelt.iloc[0].removesuffix(':0')}, "
            "or head the column 'time (s)'"
        )
    return spelt if np.any(since <= seconds) else times


def _elapsed(times: pd.Series, is_new: np.ndarray, seconds: float, is_typed: bool) -> np.ndarray:
    """Numbers are seconds, unless the heading or the cell names another unit."""
    heading = str(times.name)
    stated = names.unit_seconds(heading)
    if not stated and (bracketed := re.search(r"[(\[](.+)[)\]]", heading)):
        raise InputError(f"{bracketed[1]!r} in {heading!r} is not a known unit of time; use s, min or h")
    digits, suffixes = (part for _, part in times.str.extract(r"^(.*?) ?([^\W\d]*)$").items())
    known = {suffix: names.unit_seconds(suffix) or np.nan for suffix in set(suffixes)} | {"": stated or 1.0}
    texts, units = digits.tolist(), suffixes.map(known).to_numpy(float)
    thousands = cells.thousands_mark(texts)
    found = cells.numbers(texts, thousands) * units
    for row, cell in times[np.isnan(found)].items():
        raise InputError(f"row {row}: {cell!r} is not a time; give seconds from the recording's start, or 08:30")
    for mark in ",.":
        if not thousands and cells.could_group(texts, mark) and max(cells.numbers(texts, mark) * units) <= seconds:
            example = next(cell for cell in texts if mark in cell)
            raise InputError(f"the {mark!r} in the time {example} may mark decimals or thousands; leave it out")
    if not stated and not any(suffixes) and _may_be_minutes(np.unique(found[is_new & (found >= 0)]), seconds, is_typed):
        raise InputError(f"the times in {heading!r} may be minutes; head the column 'time (s)' or 'time (min)'")
    return found


def _may_be_minutes(times: np.ndarray, seconds: float, is_typed: bool) -> bool:
    """Whether readings would crowd into the recording's first moments as seconds, and spread over it as minutes."""
    if len(times) < 2 or 60 * times[1] > seconds:
        return False
    step = np.median(np.diff(times))
    if not is_typed:
        return bool(step < _SURELY_MINUTES)
    return bool(step <= 2 * _SURELY_MINUTES or (step <= _PERHAPS_MINUTES and 60 * times[-1] <= seconds))


def _clock(cell: str, where: str, hours_first: bool = True) -> Clock:
    if not (found := dates.clock(cells.tidy(cell), hours_first)) or re.search(r":[6-9]\d\b", cell):
        raise InputError(f"{where}: {cell!r} is not a clock time; write it as 08:30:15 or 2024-03-31 08:30:15")
    return found


def _start(start: dates.Moment | str) -> Clock:
    text = str(start)
    if getattr(start, "tzname", str)() == "UTC":  # As from a Unix time, which does not say where it was taken.
        text = text.removesuffix("+00:00") + "Z"
    return _clock(text, "--start")


def _since(clocks: list[Clock], start: Start, seconds: float) -> np.ndarray:
    """Seconds from the start to each clock time."""
    if start is None:
        raise InputError(
            "the readings have clock times, but when the recording starts is unknown; give that with --start, "
            "or --start 0:00 if they count hours from its start, or head them 'time (mm:ss)' if they count minutes"
        )
    origin = _start(start)
    if "/" in (place := str(getattr(start, "tzinfo", origin.zone))):  # Its clocks may change during the recording.
        clocks = [clock._replace(zone=clock.zone or place) for clock in clocks] if dates.zone(place) else clocks
    since = np.array([clock.seconds for clock in clocks]) - origin.seconds
    if not any(clock.date for clock in clocks):
        day = _day_of(origin)  # Only for summer time.
        since = since + _zone_shifts(clocks, origin, day, day + (since < 0), since)
        is_elapsed = not origin.date and not origin.seconds
        return _checked_zone(since if is_elapsed else _within_a_day(since, seconds), clocks, origin, seconds)
    options = [times for order in dates.ORDERS for times in _by_dates(clocks, origin, since, order)]
    if not options:
        cause = (
            "cannot read dates such as {!r}"
            if origin.date
            else "the table has {!r} and other days, and --start no date"
        )
        raise InputError(f"{cause.format(clocks[0].date)}; {_YEAR_FIRST}")
    doubt = f"the day of each reading is unclear, or which number is the month; {_YEAR_FIRST}"
    return _checked_zone(_settled(options, seconds, doubt), clocks, origin, seconds)


def _within_a_day(since: np.ndarray, seconds: float) -> np.ndarray:
    """A time without a date is its first occurrence after the start."""
    steps, since = np.diff(since), since % DAY_SECONDS
    spans_days = min(np.sum(steps % DAY_SECONDS), np.sum(-steps % DAY_SECONDS)) >= DAY_SECONDS
    if seconds > DAY_SECONDS or (spans_days and np.any(since > seconds)):
        raise InputError(f"the day of each reading is unclear; {_YEAR_FIRST}")
    return since


def _by_dates(clocks: list[Clock], origin: Clock, since: np.ndarray, order: str) -> list[np.ndarray]:
    """The times if dates are in this order, for each day on which the recording may start. Empty if they cannot be."""
    first = dates.day(origin.date, order) if origin.date else None
    year = (dates.EPOCH + datetime.timedelta(first)).year if first else 2000
    days = np.array([dates.day(clock.date, order, year) for clock in clocks], float)
    if not origin.date and len({clock.date for clock in clocks}) == 1:
        days = np.nan_to_num(days)  # One date needs no reading.
    if np.isnan(days).any() or (origin.date and first is None):
        return []
    if not origin.date and np.ptp(since + DAY_SECONDS * days) >= DAY_SECONDS:
        return []
    starts = [first] if first is not None else np.arange(days.min() - 1, days.max() + 1)
    options = {start: since + DAY_SECONDS * (days - start) for start in starts}
    return [times + _zone_shifts(clocks, origin, start, days, times) for start, times in options.items()]


def _settled(options: list[np.ndarray], seconds: float, doubt: str) -> np.ndarray:
    """Of the ways to read the times, the only one that puts readings into the recording, or that puts them all."""
    inside = [np.where((times >= 0) & (times <= seconds), times, -1) for times in options]
    fitting = [times for times in inside if all(times >= 0)] or [times for times in inside if any(times >= 0)]
    if any(not np.array_equal(times, fitting[0]) for times in fitting):
        raise InputError(doubt)
    return next(times for times, x in zip(options, inside, strict=True) if not fitting or x is fitting[0])


def _offset(clock: Clock, day: float) -> float:
    """The seconds by which a clock is ahead of UTC, or NaN if that is unknown."""
    zone = dates.zone(clock.zone) if clock.zone else None
    offset = zone.utcoffset(dates.EPOCH + datetime.timedelta(float(day), clock.seconds)) if zone else None
    return np.nan if offset is None else offset.total_seconds()


def _zone_shifts(
    clocks: list[Clock], origin: Clock, first_day: float, days: np.ndarray, since: np.ndarray
) -> np.ndarray:
    """What to add for the zones. A start without one is on the clock of the nearest reading."""
    offsets = np.array([_offset(clock, day) for clock, day in zip(clocks, days, strict=True)])
    nearest = int(np.argmin(np.abs(since)))
    own = _offset(origin, first_day) if origin.zone else offsets[nearest]
    for clock, shift in zip(clocks, own - offsets, strict=True):
        if np.isnan(shift) and clock.zone and origin.zone not in ("", clock.zone):
            raise InputError(
                f"cannot compare the zones {clock.zone} and {origin.zone}; give --start on the table's clock"
            )
    return np.nan_to_num(own - offsets)


def _checked_zone(times: np.ndarray, clocks: list[Clock], origin: Clock, seconds: float) -> np.ndarray:
    """If one side is in UTC and the other on a local clock, they are the same only if no other hour would fit."""
    zones = {clock.zone.upper() for clock in clocks}
    is_utc = zones <= {"Z", "UTC", "GMT", "+00:00", "+0000"}
    fits = [times.min() + shift >= 0 and times.max() + shift <= seconds for shift in (-3600, 0, 3600)]
    if fits == [False, True, False]:
        return times
    if is_utc and not origin.zone:
        raise InputError("the readings' times are in UTC; give --start with its zone, as in '2024-03-31 08:30+02:00'")
    if zones == {""} and origin.zone.upper() in ("Z", "UTC"):
        raise InputError("the recording's start is in UTC, and the readings name no zone; give --start on their clock")
    return times
