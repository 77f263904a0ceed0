"""A table of cuff readings, as people type it and as monitors and apps export it."""

import logging
import os
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ppgjax.errors import InputError
from ppgjax.io import readings
from ppgjax.io.cuff import headings, layout, timing
from ppgjax.io.readers import cells, dates, files, names, nibp

log = logging.getLogger(__name__)

CuffTable: TypeAlias = pd.DataFrame | Mapping[str, Any] | list | str | os.PathLike


def is_standard(table: CuffTable) -> bool:
    """Whether a table has the form of `Recording.cuff`, with no failed reading and no Unix time."""
    if not isinstance(table, pd.DataFrame) or list(table) != readings.COLUMNS or any(table.dtypes != "float64"):
        return False
    times, sbp, dbp, _ = table.to_numpy().T
    return bool(np.all(readings.is_measured(sbp, dbp) & (times < dates.UNIX_SECONDS[0])))


def read_cuff(
    table: CuffTable,
    seconds: float,
    start: timing.Start = None,
    columns: Mapping[str, str | int] | str | None = None,
) -> pd.DataFrame:
    """Read the cuff readings that belong to a recording of this length, in the form of `Recording.cuff`.

    `columns` gives a heading or a number from 1 for some of `headings.ROLES`, or is the text of `--cuff-columns`.
    """
    asked = headings.named(columns)
    path = table if isinstance(table, str | os.PathLike) else None
    with files.blamed_on(path or "the cuff table"):
        if is_standard(table) and not asked:
            rows = np.array(table)
        else:
            frame = layout.from_file(path, asked) if path else layout.from_memory(table)
            rows = _numbers(frame, asked, seconds, start, is_typed=bool(path))
        kept, left_out = readings.select(rows, seconds)
        if not len(kept):
            raise InputError(_why_none(rows, left_out, seconds, start))
    if left_out:
        log.warning("%s: Readings used: %d. Left out: %s.", path or "Cuff", len(kept), readings.listed(left_out))
    return pd.DataFrame(kept, columns=readings.COLUMNS)


def _why_none(rows: np.ndarray, left_out: Mapping[str, int], seconds: float, start: timing.Start) -> str:
    if not left_out:
        return layout.NO_READING
    if readings.is_measured(rows[:, 1], rows[:, 2]).any():
        remedy = f"the recording lasts {seconds:g} s{f' from {start}' if start else ''}, so check the times and --start"
    elif readings.is_measured(rows[:, 2], rows[:, 1]).any():
        remedy = "SBP is below DBP, so check that they are not swapped"
    else:
        remedy = "give SBP and DBP in mmHg, or head their columns with the unit, as in 'sbp (kPa)'"
    return f"no reading remains ({readings.listed(left_out)}); {remedy}"


def _numbers(
    table: pd.DataFrame, asked: Mapping[str, str], seconds: float, start: timing.Start, is_typed: bool
) -> np.ndarray:
    """A row of time, SBP, DBP and MAP for each row of the table."""
    if "bp" not in asked and nibp.part(asked.get("sbp", "sbp")):  # It may name rows rather than a column.
        table = layout.widened(table)
    found = headings.find(table, asked, start)
    pressures = _pressures(found)
    is_reading = pressures[["sbp", "dbp"]].notna().any(axis=1)
    # A bare ID is a person's if it stays the same for different readings.
    ids = headings.headed(table, "^id$")
    ids = [name for name in ids if pressures.sbp.groupby(table[name]).nunique().max() > 1]
    for name in [*filter(layout.is_person, table), *ids]:
        layout.refuse_two_people(table[name][is_reading].unique(), f" in {name!r}")
    times, days = _time_columns(found)
    good = pressures[readings.is_measured(pressures.sbp.to_numpy(), pressures.dbp.to_numpy())]
    is_new = good[["sbp", "dbp"]].diff().ne(0).any(axis=1)
    elapsed = timing.in_seconds(times[good.index], days, is_new, seconds, start, is_typed)
    if "zone" in found and names.words(str(found["zone"].name)).endswith("time offset"):
        elapsed = timing.local_or_utc(elapsed, found["zone"][good.index], seconds)
    return np.column_stack([elapsed.reindex(table.index), pressures])


def _pressures(found: Mapping[str, pd.Series]) -> pd.DataFrame:
    """SBP, DBP and MAP in mmHg. A cell that is filled, but not with a pressure, gives 0."""
    if "bp" in found or found["sbp"].name == found["dbp"].name:
        column = found["bp" if "bp" in found else "sbp"]
        parts = pd.DataFrame([nibp.split(cell) for cell in column], column.index, nibp.PARTS)
        parts *= _mmhg_per_unit(column, found)[:, None]
        parts.loc[parts.sbp.isna() & (column != ""), "sbp"] = 0.0
    else:
        parts = pd.DataFrame({part: _pressure(found[part], found) for part in ("sbp", "dbp")}).assign(map=np.nan)
    return parts.assign(map=_pressure(found["map"], found)) if "map" in found else parts


def _pressure(column: pd.Series, found: Mapping[str, pd.Series]) -> pd.Series:
    values = cells.numbers([layout.UNIT.sub("", cell) for cell in column])
    scale = _mmhg_per_unit(column, found)
    # Cuffs measure whole mmHg, which rounding recovers from another unit.
    values = np.where(scale == 1, values, np.rint(values * scale))
    return pd.Series(np.where(np.isnan(values) & (column != ""), 0.0, values), column.index)


def _mmhg_per_unit(column: pd.Series, found: Mapping[str, pd.Series]) -> np.ndarray:
    """The unit may be in the cell, in the heading, or in a column of its own."""
    texts = column + f" {column.name} " + found.get("unit", "")
    return texts.map({text: names.mmhg_per_unit(text) for text in texts.unique()}).to_numpy()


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
    if "zone" in found and not timing.ZONE_IN_HEADING.search(str(times.name)):
        lacks_zone = [bool(clock and not clock.zone) for clock in map(dates.clock, times)]
        times = times.mask(found["zone"].map(dates.zone).notna() & np.array(lacks_zone), times + " " + found["zone"])
    days = found.get("date")
    if {"year", "month", "day"} <= found.keys():
        days = (found["year"] + "-" + found["month"] + "-" + found["day"]).rename("date")
    if days is not None:
        days = days.mask(days.map(cells.is_missing), "")
        if (is_excel := days.str.fullmatch(r"\d{5}([.,]\d*)?")).any():
            days = days.mask(is_excel, timing.from_excel(days[is_excel]))
        days = days.str.replace(r"[ T]\d\d?:\d\d.*", "", regex=True)
    return times, days
