"""A table of cuff readings, as people type it and as monitors and apps export it."""

import logging
import os
import re
import statistics
from collections.abc import Iterable, Mapping
from itertools import zip_longest
from typing import Any, TypeAlias
from unicodedata import normalize

import numpy as np
import pandas as pd

from ppgjax.errors import InputError
from ppgjax.io import cuff_columns, cuff_times, readings
from ppgjax.io.readers import cells, dates, files, names, nibp, tables, text, units

log = logging.getLogger(__name__)

CuffTable: TypeAlias = pd.DataFrame | Mapping[str, Any] | list | str | os.PathLike

_UNIT = re.compile(r"(?<=\d) ?(?:mm ?hg|kpa)\.?$", re.IGNORECASE)
_NO_READING = "there is no reading in it; add a row with a time and a pressure"


def is_standard(table: CuffTable) -> bool:
    """Whether a table has the form of `Recording.cuff`."""
    is_alike = isinstance(table, pd.DataFrame) and list(table) == readings.COLUMNS
    return is_alike and all(dtype == "float64" for dtype in pd.DataFrame(table).dtypes)


def read_cuff(
    table: CuffTable,
    seconds: float,
    start: cuff_times.Start = None,
    columns: Mapping[str, str | int] | str | None = None,
) -> pd.DataFrame:
    """Read the cuff readings that belong to a recording, in the form of `Recording.cuff`. The others are counted.

    Args:
        table: A CSV, TSV or xlsx file, or a DataFrame or what makes one.
        seconds: The recording's length.
        start: When the recording starts. Only clock times need it.
        columns: For some of `cuff_columns.ROLES`, a heading or a number from 1; or the text of `--cuff-columns`.
    """
    asked = cuff_columns.named(columns)
    path = table if isinstance(table, str | os.PathLike) else None
    with files.blamed_on(path or "the cuff table"):
        if is_standard(table) and not asked:
            rows = np.array(table)
        else:
            frame = _from_file(path, asked) if path else _from_memory(table)
            rows = _numbers(frame, asked, seconds, start, is_typed=bool(path))
        kept, left_out = readings.select(rows, seconds)
        if not len(kept):
            raise InputError(_why_none(rows, left_out, seconds, start))
    if left_out:
        log.warning("%s: Readings used: %d. Left out: %s.", path or "Cuff", len(kept), readings.listed(left_out))
    return pd.DataFrame(kept, columns=readings.COLUMNS)


def _why_none(rows: np.ndarray, left_out: Mapping[str, int], seconds: float, start: cuff_times.Start) -> str:
    if not left_out:
        return _NO_READING
    if readings.is_measured(rows[:, 1], rows[:, 2]).any():
        remedy = f"the recording lasts {seconds:g} s{f' from {start}' if start else ''}, so check the times and --start"
    elif readings.is_measured(rows[:, 2], rows[:, 1]).any():
        remedy = "SBP is below DBP, so check that they are not swapped"
    else:
        remedy = "give SBP and DBP in mmHg, or head their columns with the unit, as in 'sbp (kPa)'"
    return f"no reading remains ({readings.listed(left_out)}); {remedy}"


def _from_memory(table: Any) -> pd.DataFrame:
    try:
        frame = pd.DataFrame(table)
    except (ValueError, TypeError) as error:
        raise InputError(f"this is no table ({error}); give a DataFrame of time, sbp and dbp") from None
    if frame.index.name not in frame and (frame.index.name or frame.index.dtype.kind in "Mm"):
        frame = frame.reset_index(names=frame.index.name or "time")
    headings = [] if list(frame) == list(range(frame.shape[1])) else [str(name) for name in frame]
    return _frame(headings, dict(enumerate(frame.astype(object).map(_cell_as_text).to_numpy().tolist(), 1)))


def _cell_as_text(cell: object) -> str:
    if isinstance(cell, pd.Timedelta):
        return f"{cell.total_seconds():.9f} s"
    if pd.isna(cell) is True:  # type: ignore[call-overload]
        return ""
    return f"{cell:.9f}" if isinstance(cell, float) else str(cell)  # Three decimals could be a group of thousands.


def _from_file(path: str | os.PathLike[str], asked: Mapping[str, str]) -> pd.DataFrame:
    """The table among a file's titles, footers and other tables."""
    sheets = [_split_at_spaces(rows) for rows in tables.filled_rows(path)]
    headed = ((rows, number) for rows in sheets for number, row in rows.items() if _names_pressures(row, asked))
    # A summary may come first, under the same names but with no time.
    best = max(headed, key=lambda found: _names_a_time(found[0][found[1]]), default=None)
    rows, start = best or (sheets[0], _above_first_numbers(sheets[0]))
    _refuse_two_people(" ".join(row) for row in rows.values() if _is_title_of_person(row))
    header = rows[start] if _is_header(rows.get(start, [])) else []
    body: dict[int, list[str]] = {}
    is_ours = True
    for number, row in ((number, row) for number, row in rows.items() if number > start):
        if not body and all(names.is_unit(cell) for cell in row if not cells.is_missing(cell)):
            pairs = zip_longest(header, row, fillvalue="")
            header = [f"{name} ({unit})" if names.is_unit(unit) else name for name, unit in pairs]
        elif row == header or (_is_header(row) and _names_a_time(row)):
            is_ours = row == header
        elif is_ours:
            body[number] = row
    wide = [number for number, row in body.items() if len(row) > len(header) > 0]
    if wide and not asked:
        raise InputError(f"row {wide[0]} has more cells than the header; {cuff_columns.REMEDY}")
    return _frame(header, body)


def _above_first_numbers(rows: dict[int, list[str]]) -> int:
    """The number of the header, where none names the pressures, or else of the row before the first reading."""
    numeric = {number: row for number, row in rows.items() if len(row) > 1 and any(map(_holds_pressure, row))}
    if not numeric:
        raise InputError(_NO_READING)
    width = statistics.median_low(map(len, numeric.values()))  # The rows of a title are narrower.
    first = next(number for number, row in numeric.items() if len(row) >= width - (width > 3))
    headers = (n for n, row in rows.items() if n < first and _is_header(row) and any(map(cells.is_word, row)))
    return max(headers, default=first - 1)


def _split_at_spaces(rows: dict[int, list[str]]) -> dict[int, list[str]]:
    if any(len(row) > 1 and any(map(_holds_pressure, row)) for row in rows.values()):
        return rows
    lines = {
        number: re.sub(r"(?i)\b(date|datum) +(time|\w*zeit)\b", r"\1_\2", normalize("NFKC", row[0]))
        for number, row in rows.items()
    }
    return {number: text.spaced(line) for number, line in lines.items() if line}


def _is_header(row: list[str]) -> bool:
    return len(row) > 1 and not any(_holds_pressure(cell) or cells.is_value(cell) for cell in row)


def _names_a_time(row: list[str]) -> bool:
    return "time" in map(names.kind, row)


def _names_pressures(row: list[str], asked: Mapping[str, str]) -> bool:
    wanted = {names.words(name) for name in asked.values() if not name.isdecimal()}
    if not _is_header(row):
        return False
    return wanted <= set(map(names.words, row)) if len(wanted) > 1 else {"sbp", "dbp"} <= set(map(nibp.part, row))


def _holds_pressure(cell: str) -> bool:
    return bool(nibp.BOTH.fullmatch(cell)) or cells.number(_UNIT.sub("", cells.tidy(cell))) > 0


def _is_title_of_person(row: list[str]) -> bool:
    return len(row) <= 2 and bool(re.fullmatch(r"user \w+", names.words(" ".join(row)))) and not _is_header(row)


def _frame(header: list[str], body: Mapping[int, list[str]]) -> pd.DataFrame:
    """The cells as text, under headings that all differ, and by the numbers of their rows."""
    if not body:
        raise InputError(_NO_READING)
    width = max(len(header), *map(len, body.values()))
    header = header or {2: ["time", "bp"], 3: ["time", "sbp", "dbp"]}.get(width, [])
    header = [" ".join(name.split()) for name in header] + [""] * (width - len(header))
    headings = [
        name if header.count(name) == 1 and name else f"{name or 'column'} {n}" for n, name in enumerate(header, 1)
    ]
    rows = [[cells.tidy(normalize("NFKC", cell)) for cell in row] + [""] * (width - len(row)) for row in body.values()]
    return pd.DataFrame(rows, list(body), headings, object)


def _refuse_two_people(people: Iterable[str], where: str = "") -> None:
    distinct = {names.words(person): person for person in people if not cells.is_missing(person)}
    if len(distinct) > 1:
        listed = ", ".join(map(repr, list(distinct.values())[:4]))
        raise InputError(f"it has the readings of several people{where}: {listed}; keep the rows of one")


def _widened(table: pd.DataFrame) -> pd.DataFrame:
    """Give SBP and DBP a column each, if each has rows of its own beside a column that says which it is."""
    values = [name for name in table if re.fullmatch(r"value(?: ?num\w*)?|result|wert", names.words(name))]
    kinds = (name for name in table if {"sbp", "dbp"} <= set(map(nibp.part, table[name].unique()[:100])))
    if not values or not (kind := next(kinds, None)):
        return table
    table = table[table[kind].map(nibp.part) != ""]
    value = table[values[0]]
    for name in (name for name in table if names.words(name) in ("unit", "units", "valueuom")):
        value = value + " " + table[name]
    keys = [
        name for name in table if names.kind(name) == "time" or re.search("(?i)time|date", name) or _is_person(name)
    ]
    if not keys:
        return table
    # A time may hold two readings, which are refused later.
    turns = table.groupby([*keys, kind]).cumcount()
    groups = [*(table[key] for key in keys), turns]
    wide = {label: value.where(table[kind] == label).groupby(groups).transform("first") for label in set(table[kind])}
    return table[keys].assign(**wide).fillna("")[~pd.concat(groups, axis=1).duplicated()]


def _is_person(heading: str) -> bool:
    return bool(re.fullmatch(cuff_columns.PERSON, names.words(heading)))


def _numbers(
    table: pd.DataFrame, asked: Mapping[str, str], seconds: float, start: cuff_times.Start, is_typed: bool
) -> np.ndarray:
    """A row of time, SBP, DBP and MAP for each row of the table that tries to give a pressure."""
    table = table if {"sbp", "bp"} & asked.keys() else _widened(table)
    found = cuff_columns.find(table, asked, has_start=start is not None)
    pressures = _pressures(found)
    is_reading = pressures[["sbp", "dbp"]].notna().any(axis=1)
    # A bare ID is a person's if it stays the same for different readings.
    ids = [
        name for name in table if names.words(name) == "id" and pressures.sbp.groupby(table[name]).nunique().max() > 1
    ]
    for name in [*filter(_is_person, table), *ids]:
        _refuse_two_people(table[name][is_reading].unique(), f" in {name!r}")
    times, days = _time_columns(found)
    good = pressures[readings.is_measured(pressures.sbp.to_numpy(), pressures.dbp.to_numpy())]
    is_new = good[["sbp", "dbp"]].diff().ne(0).any(axis=1)
    times = cuff_times.in_seconds(times[good.index], days, is_new, seconds, start, is_typed)
    return np.column_stack([times.reindex(table.index), pressures])


def _pressures(found: Mapping[str, pd.Series]) -> pd.DataFrame:
    """SBP, DBP and MAP in mmHg. A cell that is filled, but not with a pressure, gives 0."""
    if "bp" in found or found["sbp"].name == found["dbp"].name:
        column = found.get("bp", found.get("sbp"))
        assert column is not None
        parts = pd.DataFrame([nibp.split(cell) for cell in column], column.index, nibp.PARTS)
        parts *= _mmhg_per_unit(column)[:, None]
        parts.loc[parts.sbp.isna() & (column != ""), "sbp"] = 0.0
    else:
        parts = pd.DataFrame({part: _pressure(found[part]) for part in ("sbp", "dbp")}).assign(map=np.nan)
    return parts.assign(map=_pressure(found["map"])) if "map" in found else parts


def _pressure(column: pd.Series) -> pd.Series:
    values = cells.numbers([_UNIT.sub("", cell) for cell in column])
    scale = _mmhg_per_unit(column)
    # Cuffs measure whole mmHg, which rounding recovers from another unit.
    values = np.where(scale == 1, values, np.rint(values * scale))
    return pd.Series(np.where(np.isnan(values) & (column != ""), 0.0, values), column.index)


def _mmhg_per_unit(column: pd.Series) -> np.ndarray:
    stated = {cell: units.stated_unit(f"{cell} {column.name}", "") for cell in column.unique()}
    return np.array([units.MMHG_PER_UNIT.get(units.pressure_unit(stated[cell]), 1.0) for cell in column])


def _time_columns(found: Mapping[str, pd.Series]) -> tuple[pd.Series, pd.Series | None]:
    """The times and the dates, each joined from its parts."""
    if "hour" in found:
        if "minute" not in found:
            raise InputError("--cuff-columns: hour goes with minute; name both, or name the time")
        times = (found["hour"] + ":" + found["minute"] + ":" + found.get("second", "0")).rename("time")
    else:
        times = found["time"]
    if "half" in found:
        times = times.where(~times.str.contains(":"), times + " " + found["half"])
    if "zone" in found:
        lacks_zone = [bool(clock and not clock.zone) for clock in map(dates.clock, times)]
        times = times.mask(found["zone"].map(dates.zone).notna() & np.array(lacks_zone), times + " " + found["zone"])
    days = found.get("date")
    if {"year", "month", "day"} <= found.keys():
        days = (found["year"] + "-" + found["month"] + "-" + found["day"]).rename("date")
    if days is not None:
        days = days.mask(days == "").ffill().fillna("")  # A diary gives the date once a day.
        days = cuff_times.from_excel(days) if days.str.fullmatch(r"\d{5}([.,]\d*)?").all() else days
        days = days.str.replace(r"[ T]\d\d:\d\d.*", "", regex=True)
    return times, days
