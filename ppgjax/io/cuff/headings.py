"""Which columns of a table hold a cuff's times and pressures. Where that is in doubt, `--cuff-columns` says."""

import re
from collections.abc import Callable, Mapping

import pandas as pd

from ppgjax.errors import InputError, choose
from ppgjax.io.cuff import timing
from ppgjax.io.readers import cells, dates, days, names, nibp
from ppgjax.io.readers.contents import listing

ROLES = ("time", "date", "year", "month", "day", "hour", "minute", "second", "sbp", "dbp", "map", "bp")
REMEDY = "name the columns, or number them from 1, with --cuff-columns time=NAME,sbp=NAME,dbp=NAME"
_PARTS = {"year": "year|yyyy|jahr|année|año", "month": "month|monat|mois|mes", "day": "day|tag|jour|día"}
_PARTS |= {"hour": "hour|hh", "minute": "min|minute|mm", "second": "sec|second|ss"}
_TIME = r"uhrzeit|heure|hora|when|at"
DATE = r"\b(?:date|day|weekday|\w*datum|tag|fecha|día|data|jour|дата)\b|日付|日期|測定日"
UNIT = r"^(?:units?|valueuom|einheit|unité|unidad)$"
_ZONE = r"\b(?:\w*zone|tz|offset)\b"
# Other moments than that of the reading, and counts such as "irregular beats (times)".
_OTHER_MOMENTS = "creat|updat|modif|sync|upload|export|store|birth|born|dob|geburt|end|finish|stop|system|duration"
_NOT_ITS_TIME = rf"{_ZONE}|\b(?:{_OTHER_MOMENTS})|naissance|nacimiento|. times$"


def named(columns: Mapping[str, str | int] | str | None) -> dict[str, str]:
    """Parse `--cuff-columns`.

    >>> named("time=Date, time,sbp=3")
    {'time': 'Date, time', 'sbp': '3'}
    """
    if isinstance(columns, str):
        pairs = [pair.partition("=") for pair in re.split(r",\s*(?=\w+\s*=)", columns)] if columns else []
        columns = {role.strip().lower(): name for role, _, name in pairs}
    for role in columns or {}:
        choose(dict.fromkeys(ROLES), role, "key in --cuff-columns:")
    return {role: str(name).strip() for role, name in (columns or {}).items()}


def find(table: pd.DataFrame, asked: Mapping[str, str], start: timing.Start) -> dict[str, pd.Series]:
    """The column for each of the `ROLES` that the table has, and for "zone", "half" (AM or PM) and "unit"."""
    found = {role: _look_up(table, role, name) for role, name in asked.items()}
    free = table.drop(columns=list(set(found.values())))
    if not {"sbp", "dbp"} <= found.keys() and "bp" not in found:
        found = _pressures(free, found) | found
    free = table.drop(columns=list(set(found.values())))
    found = _times(free, found, table, start) | found
    return {role: table[name] for role, name in found.items()}


def _look_up(table: pd.DataFrame, role: str, name: str) -> str:
    numbered = dict(enumerate(table, 1)).get(int(name)) if name.isdecimal() else None
    alike = [heading for heading in table if names.words(heading) == names.words(name)]
    if name in table or numbered or len(alike) == 1:
        return name if name in table else numbered or alike[0]
    raise InputError(f"--cuff-columns: there is no column {name!r} for {role}; choose from {listing(list(table))}")


def _only(headings: list[str], what: str) -> str:
    if len(headings) > 1:
        raise InputError(f"the columns {listing(headings)} could each be {what}; {REMEDY}")
    return headings[0]


def _holding(table: pd.DataFrame, test: Callable[[str], object]) -> list[str]:
    """The columns in which at least half of the cells with a digit pass a test."""
    some = {name: table[name][table[name].str.contains(r"\d")].head(200) for name in table}
    return [name for name, x in some.items() if len(x) and sum(map(bool, map(test, x))) >= len(x) / 2]


def headed(table: pd.DataFrame, pattern: str) -> list[str]:
    """The headings in whose words a pattern is found."""
    return [name for name in table if re.search(pattern, names.words(name))]


def _pressures(table: pd.DataFrame, known: Mapping[str, str]) -> dict[str, str]:
    """Columns that name a cuff come before those that name no source. An arterial line's are never taken."""
    both = [name for name in _holding(table, nibp.BOTH.fullmatch) if name not in headed(table, DATE)]
    for source in ("cuff", ""):
        own = [name for name in table if nibp.source(name) == source]
        parts = {part: [name for name in own if nibp.part(name) == part and name not in both] for part in nibp.PARTS}
        parts["bp"] = [name for name in own if name in both]
        wanted = [part for part in ("sbp", "dbp") if part not in known]
        wanted = wanted if all(parts[part] for part in wanted) else ["bp"]
        if parts[wanted[0]]:
            mean = {"map": parts["map"][0]} if len(parts["map"]) == 1 else {}
            return {part: _only(parts[part], "a cuff pressure") for part in wanted} | mean
    raise InputError(f"found no cuff's SBP and DBP among {listing(list(table))}; {REMEDY}")


def _times(free: pd.DataFrame, known: Mapping[str, str], table: pd.DataFrame, start: timing.Start) -> dict[str, str]:
    halves = [name for name in free if free[name].str.fullmatch(r"(?i)[ap]\.?m\.?").any()]
    extras = {"zone": headed(free, _ZONE), "half": halves, "unit": headed(free, UNIT)}
    found = {role: listed[0] for role, listed in extras.items() if listed}
    free = free.drop(columns=headed(free, _NOT_ITS_TIME))
    parts = {part: name for part, word in _PARTS.items() for name in headed(free, f"^(?:{word})s?$")}
    for together in (["year", "month", "day"], ["hour", "minute"]):
        found |= {part: parts[part] for part in together} if parts.keys() >= set(together) else {}
    found |= {"second": parts["second"]} if "second" in parts and "hour" in found else {}
    free = free.drop(columns=[name for name in found.values() if name in free])

    dated = _holding(free, days.date_alone)
    if "time" not in known and "hour" not in {**found, **known}:
        found["time"] = _time(free.drop(columns=dated) if len(free.columns) > len(dated) else free, start is not None)
    time = {**found, **known}.get("time")
    has_own_dates = time in _holding(table[[time]], _is_dated) if time else False
    dated = dated or headed(free, DATE) or [name for name in free if _holds_excel_dates(free[name], start)]
    dated = [name for name in dated if name != time and (free[name] != "").any()]
    if dated and not has_own_dates and not {"date", "year"} & {*found, *known}:
        found["date"] = _only(dated, "the date")
    return found


def _holds_excel_dates(column: pd.Series, start: timing.Start) -> bool:
    """Excel's days from 2010 to 2050. Ids have five digits too, so one must also lie near a dated start."""
    if names.kind(str(column.name)) not in ("", "time") or names.unit_seconds(str(column.name)):
        return False
    filled = [re.sub(r"^(\d\d)[.,](\d{3})$", r"\1\2", cell) for cell in column if not cells.is_missing(cell)]
    numbers = cells.numbers(filled)
    in_range = numbers[(numbers > 40_178) & (numbers < 55_000)]
    return len(in_range) > len(numbers) / 2 and any(timing.near_start(in_range, start, otherwise=True))


def _is_dated(cell: str) -> bool:
    """A workbook puts a time that has no date on a day around 1900."""
    clock = dates.clock(cell)
    return bool(clock and clock.date and not re.search(r"\b(1899|1900)\b", clock.date)) or cells.number(cell) > 1e9


def _time(table: pd.DataFrame, has_start: bool) -> str:
    clocks = _holding(table, dates.clock)
    titled = [name for name in table if names.kind(name) == "time" or name in headed(table, rf"\b(?:{_TIME})\b")]
    titled = [name for name in titled if name not in clocks and table[name].str.contains(r"\d").any()]
    titled = [name for name in titled if name not in headed(table, f"^(?:{DATE})$")] or titled
    counted = [name for name in titled if names.unit_seconds(name)]
    if counted and not (clocks and has_start):
        return _only(counted, "the time")
    if clocks:
        clocks = _holding(table[clocks], _is_dated) or clocks
        return _only([name for name in clocks if names.kind(name) == "time"] or clocks, "the time")
    titled = titled or headed(table, DATE) or [name for name in table if names.unit_seconds(name)]
    if not titled:
        raise InputError(f"found no column of times; {REMEDY}")
    return _only(titled, "the time")
