"""Tables of labels, from CSV, TSV or xlsx, as people save them."""

import os
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ppgjax.errors import InputError
from ppgjax.io.readers import cells, files, limits, text
from ppgjax.io.readers.headers import padded, trimmed


def read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a table of labels as text, indexed by the numbers of its rows. Of a workbook, the first table is read.

    Titles above the header, blank rows, repeated headers and columns with no name and no values are left out.
    """
    with files.blamed_on(path):
        sheets = filled_rows(path)
        return _frame(next((rows for rows in sheets if any(sum(map(bool, r)) > 1 for r in rows.values())), sheets[0]))


def filled_rows(path: str | os.PathLike[str]) -> list[dict[int, list[str]]]:
    """For each sheet of a workbook, or for a text file, the rows that are not blank, by their numbers from 1."""
    file = files.local(path)
    found = files.format_of(file)
    if found == "text":
        return [_filled(text.label_rows(file))]
    if found != "xlsx":
        raise InputError("this is not a table; save it as CSV or xlsx")
    with text.sheets(file) as sheets:
        return [_filled(rows) for rows in sheets.values()] or [{}]


def _filled(rows: Iterable[list[str]]) -> dict[int, list[str]]:
    filled, size = {}, 0
    for number, row in enumerate(rows, 1):
        size += len(row) + 1
        limits.check(size, limits.MAX_LABEL_CELLS, "cells in a table of labels")
        if kept := trimmed([cell.replace("\ufeff", "").replace("\u200b", "").strip() for cell in row]):
            limits.check(len(kept), limits.MAX_CHANNELS, "columns")
            filled[number] = kept
    return filled


def _header_number(rows: dict[int, list[str]]) -> int:
    """The first row that is about as full as those below it; a title fills only a cell or two."""
    counts = {number: sum(map(bool, row)) for number, row in rows.items()}
    usual = float(np.median(list(counts.values())[len(counts) // 2 :]))
    enough = max(min(usual, 2), 0.7 * usual)
    # pandas leaves the heading of its index empty, which would make a header of three columns look like a title.
    indexed = {number for number, row in rows.items() if len(row) == usual == 3 and not row[0] and row[1]}
    full = [number for number, count in counts.items() if count >= enough or number in indexed]
    for number in full[:20]:
        is_remark = rows[number][0].endswith(":") or (rows[number][0].startswith("#") and counts[number] < usual)
        if not is_remark and sum(map(cells.is_word, rows[number])) > counts[number] / 2:
            return number
    return full[0]


def _frame(rows: dict[int, list[str]]) -> pd.DataFrame:
    if not rows:
        raise InputError("there is no table in it; give a header row and a row for each recording")
    start = _header_number(rows)
    header = rows[start]
    body = {number: row for number, row in rows.items() if number > start and row != header}
    check_widths(header, body, "name every column, and put quotes round values that hold the separator")
    width = max(map(len, [header, *body.values()]))
    names = padded([" ".join(name.split()) for name in header], width)
    frame = pd.DataFrame([padded(row, width) for row in body.values()], list(body), range(width), str)
    frame = frame[[place for place, name in enumerate(names) if name or (frame[place] != "").any()]]
    frame.columns = [names[place] or f"column {place + 1}" for place in frame.columns]
    for name, count in Counter(frame.columns).items():
        if count > 1:
            raise InputError(f"{count} columns are called {name!r} in row {start}; give each its own name")
    return frame


def check_widths(header: list[str], body: dict[int, list[str]], remedy: str) -> None:
    """Refuse a row wider than the header, since an unquoted comma shifts later values into the wrong columns."""
    for number, row in body.items():
        if len(row) > len(header):
            raise InputError(f"row {number} has {len(row)} cells but the header has {len(header)}; {remedy}")
