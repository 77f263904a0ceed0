"""The fast path for a block of text: Arrow parses it, provided that every cell is an ordinary number or time."""

import contextlib
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ppgjax.io.readers import cells

_MISSING = sorted({form for word in cells.MISSING for form in (word, word.upper(), word.title())})
_CLOCKS = {
    "date": r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,6})?",
    "zoned date": r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,6})?(Z|[-+]\d\d:\d\d)",
    "time of day": r"\d\d:\d\d:\d\d(\.\d{1,6})?",
}


def clock_form(example: str) -> str | None:
    """Name the format of a time for `parse`: "date", "zoned date" or "time of day". None for any other format."""
    return next((form for form, pattern in _CLOCKS.items() if re.fullmatch(pattern, example)), None)


def parse(text: str, separator: str, forms: Mapping[int, str], width: int, decimal: str) -> list[np.ndarray] | None:
    """The columns in `forms` as numbers, with times in seconds, or None if the block must be read cell by cell."""
    import pyarrow as pa  # Slow to load, and short files do without.

    if not separator.isascii() or (separator == " " and re.search("^ |\n |  ", text)):
        return None
    types = {"whole": pa.int64(), "decimal": pa.float64(), "time of day": pa.time64("us")}
    types |= {"date": pa.timestamp("us"), "zoned date": pa.timestamp("us", "UTC")}
    count = max(text.partition("\n")[0].count(separator), *forms) + 1
    wanted = {str(place): types[form] for place, form in forms.items()}
    wanted |= {str(place): pa.null() for place in range(width, count)}
    table = _table(text, separator, count, wanted, decimal)
    if table is None:
        return None
    if '"' in text and len(table) != text.count("\n") + 1:  # A stray quote has swallowed lines.
        return None
    columns = [_as_numpy(table[str(place)], form) for place, form in forms.items()]
    if np.isnan(columns[0]).any() and np.isnan(columns).all(axis=0).any():
        # A marker such as NaN is a sample, but an empty row may be a gap, a blank line or part of a footer.
        nothing = re.escape(separator) + (" " if count == 1 else ' "')
        return None if re.search(rf"\n[{nothing}]*\n", f"\n{text}\n") else columns
    return columns


def _as_numpy(column: Any, form: str) -> np.ndarray:
    """Arrow's own conversion imports pandas, which takes longer than parsing ten hours of samples."""
    parts = []
    for chunk in column.chunks:
        validity, content = chunk.buffers()
        values = np.frombuffer(content, np.float64 if form == "decimal" else np.int64, len(chunk))
        if chunk.null_count:
            is_valid = np.unpackbits(np.frombuffer(validity, np.uint8), count=len(chunk), bitorder="little")
            values = np.where(is_valid, values, np.nan)
        parts.append(values)
    return np.concatenate(parts) / (1e6 if form in _CLOCKS else 1)


def _table(text: str, separator: str, count: int, types: dict[str, Any], decimal: str) -> Any:
    import pyarrow as pa
    from pyarrow import csv

    reading = csv.ReadOptions(use_threads=False, column_names=[str(place) for place in range(count)])
    parsing = csv.ParseOptions(delimiter=separator, ignore_empty_lines=False)
    for missing in ([], _MISSING):  # Looking for these words takes a tenth of the time, and most tables have none.
        converting = csv.ConvertOptions(
            column_types=types, include_columns=list(types), null_values=missing, decimal_point=decimal
        )
        with contextlib.suppress(pa.ArrowInvalid):
            return csv.read_csv(pa.py_buffer(text.encode()), reading, parsing, converting)
    return None
