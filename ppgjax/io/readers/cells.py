"""Numbers from the text of a table's cells."""

import contextlib
import functools
import re
from collections.abc import Sequence

import numpy as np

from ppgjax.io.readers import dates

MISSING = frozenset(
    {"", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "<na>", "nat", "null", "none", "nil", "missing"}
    | {"-", "--", "---", "–", "—", "/", "?", ".", "#value!", "#div/0!", "#num!", "#ref!"}
)
_PLAIN = str.maketrans("−–－．，", "---.,", "'’\"\u00a0\u202f\u2009\u200b\ufeff\x00\x1a")
_NEGATIVE = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")  # As a spreadsheet's accounting formats write it.
_NUMBER = re.compile(r"[-+]?(?:(?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:e[-+]?\d+)?|inf)", re.IGNORECASE)
_GROUPED = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d+)?"),
    " ": re.compile(r"[-+]?[1-9]\d{0,2}(?: \d{3})+(?:[.,]\d+)?"),
}


def tidy(cell: str) -> str:
    """Trim a cell, remove quotes and invisible characters, and turn typographic signs and marks into ASCII."""
    return cell.translate(_PLAIN).strip()


@functools.lru_cache(4096)
def is_missing(cell: str) -> bool:
    return tidy(cell).lower() in MISSING


def is_clock(cell: str) -> bool:
    """Tell whether a cell holds a time such as 12:30:01.5, with or without a date."""
    return ":" in cell and dates.clock(tidy(cell)) is not None


@functools.lru_cache(4096)
def is_value(cell: str) -> bool:
    """Whether a cell holds a number or a time."""
    return not np.isnan(number(cell)) or is_clock(cell)


@functools.lru_cache(4096)
def is_word(cell: str) -> bool:
    """Tell whether a cell holds text: neither a number, a time nor a missing value."""
    return not is_value(cell) and not is_missing(cell)


def number(cell: str, thousands: str = "") -> float:
    """Parse a number written with a decimal point or comma, with or without thousands separators.

    It is NaN if the cell holds none. `thousands` is the column's separator, which matters only for a cell like 1,234.

    >>> number("1.234,5"), number("1,234"), number("1,234", thousands=",")
    (1234.5, 1.234, 1234.0)
    """
    cell = tidy(cell)
    if negative := _NEGATIVE.fullmatch(cell):
        cell = f"-{negative[1] or negative[2]}"
    if thousands and _GROUPED[thousands].fullmatch(cell):
        cell = cell.replace(thousands, "")
    if _NUMBER.fullmatch(cell):
        return float(cell.replace(",", "."))
    mark = next((mark for mark, grouped in _GROUPED.items() if grouped.fullmatch(cell)), None)
    return float(cell.replace(mark, "").replace(",", ".")) if mark else np.nan


def could_group(cells: Sequence[str], mark: str) -> bool:
    """Tell whether a mark could be the thousands separator of a column."""
    marked = [cell for cell in cells if mark in cell]
    return bool(marked) and all(_GROUPED[mark].fullmatch(tidy(cell)) or is_word(cell) for cell in marked)


def thousands_mark(cells: Sequence[str]) -> str:
    """Find a column's thousands separator, where its values prove one.

    >>> thousands_mark(["998", "1.002"]), thousands_mark(["1", "1.002"])
    ('.', '')
    """
    for mark in ",.":
        if could_group(cells, mark):
            if any(mark in cell and len(re.findall("[.,]", cell)) > 1 and is_value(cell) for cell in cells):
                return mark
            sizes = np.abs([number(cell) for cell in cells])
            is_marked = np.array([mark in cell for cell in cells])
            plain, marked = sizes[~is_marked & (sizes >= 0)], sizes[is_marked & (sizes >= 0)]
            # Read as decimals, the marked values would fall far below the plain ones that lead up to them.
            if len(plain) and len(marked) and 100 * marked.min() < plain.max() < 1000:
                return mark
    return ""


def numbers(cells: Sequence[str], thousands: str = "") -> np.ndarray:
    """Parse many cells as `number` does, but faster if all are ordinary numbers."""
    text = "".join(cells)
    if not thousands and "_" not in text:  # Python would read 1_000 as a number.
        with contextlib.suppress(ValueError):
            plain = [cell.replace(",", ".") for cell in cells] if "," in text else cells
            return np.array([cell or "nan" for cell in plain] if "" in plain else plain, dtype=np.float64)
    known = {cell: number(cell, thousands) for cell in set(cells)}
    return np.array([known[cell] for cell in cells], dtype=np.float64)
