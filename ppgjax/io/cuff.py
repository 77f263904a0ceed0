"""A table of cuff readings, as people type it."""

import datetime
import logging
import os
import re
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ppgjax.errors import InputError
from ppgjax.io import cuff_times
from ppgjax.io.readers import cells, files
from ppgjax.io.readers.tables import read_table
from ppgjax.io.readings import COLUMNS

log = logging.getLogger(__name__)

CuffTable: TypeAlias = pd.DataFrame | Mapping[str, Any] | list | str | os.PathLike

LIMITS_MMHG = {"sbp": (40, 300), "dbp": (15, 200)}
LEAST_PULSE_PRESSURE_MMHG = 5
HEADINGS = {"sbp": r"\b(sbp|sys|systol\w*)\b", "dbp": r"\b(dbp|dia|dias|diastol\w*)\b"}
# Monitors add the mean pressure in brackets.
BOTH = re.compile(r"(-?[\d.,]+) ?/ ?(-?[\d.,]+)(?: ?mm ?hg)?(?: ?\([\d.,]+\))?(?: ?mm ?hg)?", re.IGNORECASE)
EXAMPLE = "head the columns time, sbp and dbp, or write 120/80 in one"


def is_standard(table: CuffTable) -> bool:
    """Whether a table has the form of `Recording.cuff`."""
    return isinstance(table, pd.DataFrame) and list(table) == COLUMNS and bool((table.dtypes == "float64").all())


def read_cuff(
    table: CuffTable,
    seconds: float,
    start: datetime.datetime | datetime.time | str | None = None,
    columns: Mapping[str, str | int] | str | None = None,
) -> pd.DataFrame:
    """Read and check the cuff readings that go with a recording.

    `table` is a CSV, TSV or xlsx file, or a DataFrame or what makes one. It has a column of times, and the pressures in
    mmHg, either in two columns or as 120/80 in one. Rows and columns may come in any order. `start` is the clock time
    at which the recording starts, such as "08:30:00". Only clock times need it.

    Returns:
        `time` in seconds from the recording's start, `sbp` and `dbp`, in order of time.
    """
    is_file = isinstance(table, str | os.PathLike)
    text = _with_headings(read_table(table)) if isinstance(table, str | os.PathLike) else _as_text(table)
    with files.blamed_on(table if is_file else "the cuff table"):  # type: ignore[arg-type]
        if columns:
            pairs = dict(x.split("=", 1) for x in columns.split(",")) if isinstance(columns, str) else columns
            text = pd.DataFrame({role: text[name] for role, name in pairs.items()})
        text, sbp, dbp = _split_pressures(text.map(cells.tidy))
        is_blank = sbp.map(cells.is_missing).astype(bool) & dbp.map(cells.is_missing).astype(bool)
        if is_blank.all():
            raise InputError("there is no reading in it; add a row with a time and a pressure")
        if is_blank.any():
            log.warning("Left out the cuff table's rows without a pressure, such as row %s.", is_blank.idxmax())
        pressures = [_checked(row, sbp[row], dbp[row]) for row in text.index[~is_blank]]
        times = cuff_times.in_seconds(text[~is_blank], seconds, None if start is None else str(start))
    readings = pd.DataFrame(np.column_stack([times, pressures]), columns=["time", "sbp", "dbp"])
    return readings.drop_duplicates().sort_values(["time", "sbp", "dbp"], ignore_index=True).assign(map=np.nan)


def _as_text(table: Any) -> pd.DataFrame:
    """A table in memory, as `read_table` would give it."""
    try:
        frame = pd.DataFrame(table)
    except (ValueError, TypeError) as error:
        raise InputError(f"the cuff table is no table ({error}); give a DataFrame of time, sbp and dbp") from None
    if frame.index.name is not None and frame.index.name not in frame:
        frame = frame.reset_index()
    if list(frame.columns) == list(range(frame.shape[1])):
        frame.columns = _usual_headings(frame.shape[1])
    if frame.columns.has_duplicates:
        raise InputError("two columns of the cuff table have one name; give each its own")
    text = frame.astype(object).map(_cell_as_text).rename(columns=str)
    return text.set_axis(range(1, len(text) + 1))


def _cell_as_text(cell: Any) -> str:
    if isinstance(cell, pd.Timedelta):
        cell = cell.total_seconds()
    if isinstance(cell, float):
        return "" if np.isnan(cell) else f"{cell:.9f}"  # Never three decimals, which could be a group of thousands.
    return "" if cell is None else str(cell)


def _with_headings(text: pd.DataFrame) -> pd.DataFrame:
    """If a file has no header, `read_table` has taken its first reading for one."""
    if not any(BOTH.fullmatch(name) for name in text) and not all(map(cells.is_value, text)):
        return text
    first = pd.DataFrame([list(text)], [text.index[0] - 1 if len(text) else 1], text.columns)
    return pd.concat([first, text]).set_axis(_usual_headings(text.shape[1]), axis=1)


def _usual_headings(count: int) -> list[str]:
    if count not in (2, 3):
        raise InputError(f"the cuff table has no header, and {count} columns; {EXAMPLE}")
    return ["time", "pressure"] if count == 2 else ["time", "sbp", "dbp"]


def _split_pressures(text: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series, pd.Series]:
    """The other columns, and the cells of SBP and of DBP."""
    together = [name for name in text if any(BOTH.fullmatch(cell) for cell in text[name])]
    together = [name for name in together if "date" not in cuff_times.words(name).split()]
    sbp, dbp = ([name for name in text if re.search(HEADINGS[key], cuff_times.words(name))] for key in HEADINGS)
    if len(sbp) == len(dbp) == 1 and sbp != dbp and not {*sbp, *dbp} & {*together}:
        return text.drop(columns=[*sbp, *dbp, *together]), text[sbp[0]], text[dbp[0]]
    if len(together) == 1:
        pairs = [_two_numbers(row, cell) for row, cell in text[together[0]].items()]
        both = pd.DataFrame(pairs, text.index, ["sbp", "dbp"])
        return text.drop(columns=together), both.sbp, both.dbp
    if not len(text):
        raise InputError("there is no reading in it; add a row with a time and a pressure")
    if many := next((names for names in (together, sbp, dbp) if len(names) > 1), None):
        raise InputError(f"the columns {' and '.join(map(repr, many))} could each be the cuff's; keep one")
    raise InputError(f"found no SBP and DBP among {', '.join(map(repr, text))}; {EXAMPLE}")


def _two_numbers(row: Any, cell: str) -> tuple[str, str]:
    if cells.is_missing(cell):
        return "", ""
    if not (found := BOTH.fullmatch(cell)):
        raise InputError(f"row {row}: {cell!r} is not a pressure; write it as 120/80")
    return found[1], found[2]


def _checked(row: Any, sbp_cell: str, dbp_cell: str) -> tuple[float, float]:
    typed = {"sbp": sbp_cell, "dbp": dbp_cell}
    values = {name: cells.number(re.sub(r"(?i) ?mm ?hg$", "", cell)) for name, cell in typed.items()}
    for name, value in values.items():
        if np.isnan(value):
            raise InputError(f"row {row}: {name.upper()} is {typed[name]!r}, not a number; correct or remove the row")
    sbp, dbp = values["sbp"], values["dbp"]
    if sbp < dbp:
        raise InputError(f"row {row}: SBP ({sbp:g}) is below DBP ({dbp:g}); check that they are not swapped")
    for name, (low, high) in LIMITS_MMHG.items():
        if not low <= values[name] <= high:
            raise InputError(
                f"row {row}: {name.upper()} is in mmHg, from {low} to {high}, and cannot be {values[name]:g}; "
                "correct or remove the row"
            )
    if sbp - dbp < LEAST_PULSE_PRESSURE_MMHG:
        raise InputError(f"row {row}: {sbp:g}/{dbp:g} leaves almost no pulse; correct or remove the row")
    return sbp, dbp
