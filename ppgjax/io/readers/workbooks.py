"""The sheets of an xlsx workbook as rows of text, so that they are understood as CSV is."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ppgjax.io.readers import limits

_MOST_ROWS = 2**20  # Excel's own limit.


@contextlib.contextmanager
def sheets(path: Path) -> Iterator[dict[str, Iterator[list[str]]]]:
    """For a `with` block, the rows of each visible sheet by its title. Formulas give their last computed values."""
    import openpyxl

    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions, which are not needed.
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        yield {sheet.title: _rows(sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"}


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Some programs state them wrongly.
    size = 0
    for count, row in enumerate(sheet.iter_rows(values_only=True), 1):
        size += len(row)
        limits.check(count, _MOST_ROWS, "rows in a sheet")
        limits.check(size, limits.MAX_SAMPLES, "cells in a sheet")
        yield [_text(value) for value in row] or [""]


def _text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))  # Subject 7 must not become "7.0".
    return "" if value is None else str(value)
