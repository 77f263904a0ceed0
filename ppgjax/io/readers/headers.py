"""The rows above a table's samples: which holds the names, which the units, and what rate they state."""

import itertools
import re
from dataclasses import dataclass

from ppgjax.io.readers import cells, dates, names
from ppgjax.io.readers.contents import Notes

Row = list[str]


@dataclass(frozen=True)
class Header:
    """What the rows above a table say. A column without a name or a unit has "" for it."""

    names: Row
    units: Row
    fs: float | None
    start: dates.Moment | None = None


def trimmed(row: Row) -> Row:
    stop = len(row)
    while stop and not row[stop - 1].strip():
        stop -= 1
    return row[:stop]


def understand(above: list[Row], first: Row, width: int, notes: Notes) -> Header:
    rows = [[cell.strip().strip("'\ufeff") for cell in row] for row in map(trimmed, above) if row]
    fitting = [fitted for row in rows if (fitted := _fitted(row, first, width))]
    units = next((row for row in reversed(fitting) if _are_units(row)), [])
    # The lowest row wins a tie, since titles come first. Units are names if there is nothing else.
    labels = max(
        reversed([row for row in fitting if row is not units]), key=lambda row: _worth(row, width), default=units
    )
    labels = _acqknowledge_names(rows, labels, width) or labels
    width = max(width, len(labels))
    return Header(padded(labels, width), padded(units, width), _rate(rows, notes))


def padded(row: Row, width: int) -> Row:
    """A row cut to a width, or filled up to it with empty cells."""
    return (row + [""] * width)[:width]


def _fitted(row: Row, first: Row, width: int) -> Row:
    """A row as names for the columns, or nothing if it cannot be that."""
    if row[0] in ("#", "%", "//"):
        row = row[1:]
    if len(row) == width + 1 and row[0].endswith("="):  # LabChart's captions stand where its times would.
        row = row[1:]
    if not any(map(cells.is_word, row)) or _is_setting(row):
        return []
    if len(row) == 1 and width > 1:  # NumPy writes a header as given, whatever separates the samples.
        parts = re.split(r"\s*[,;\t]\s*|\s+", row[0].lstrip("#%/ "))
        row = parts if len(parts) == width and all(map(names.kind, parts)) else row
    if len(row) == width - 1 and (cells.is_clock(first[0]) or first[0].strip() in ("0", "1")):
        # R's row numbers and a serial monitor's times have no name.
        is_shifted = all(row) and any(map(names.kind, row)) and not {"time", "counter"} & set(map(names.kind, row[:1]))
        row = ["", *row] if is_shifted and (width > 2 or len(row[0].split()) == 1) else row
    if len(row) < width and sum(bool(names.kind(cell)) for cell in row) < 2:
        return []
    return [row[0].lstrip("#%/ "), *row[1:]]


def _is_setting(row: Row) -> bool:
    """A row such as `Date,2024-03-01` or `Gain,4`. In `time,660` the number is a wavelength."""
    has_date = any(re.fullmatch(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}", cell) or cells.is_clock(cell) for cell in row)
    return has_date or (len(row) == 2 and cells.is_value(row[1]) and names.kind(row[0]) not in ("time", "counter"))


def _are_units(row: Row) -> bool:
    filled = [cell for cell in row if cell]
    has_signal = any(names.kind(cell) in ("ppg", "ecg", "abp") or cell in ("R", "B") for cell in filled)
    return not has_signal and sum(map(names.is_unit, filled)) >= max(len(filled) / 2, 1)


def _worth(row: Row, width: int) -> tuple[bool, int, bool, int]:
    """A key by which the row that is likeliest to hold the names sorts last."""
    signals = {cell for cell in row if names.kind(cell) not in ("", "other")}
    return not any(map(cells.is_value, row)), len(signals), len(row) == width, len(set(row))


def _acqknowledge_names(rows: list[Row], labels: Row, width: int) -> Row:
    """Biopac's AcqKnowledge writes "3 channels", then a line of name and a line of unit for each."""
    for place, row in enumerate(rows):
        if found := re.fullmatch(r"(\d+) channels?", " ".join(row)):
            listed = [" ".join(line) for line in rows[place + 1 :][: 2 * int(found[1]) : 2]]
            return (padded(labels, 1) if width > len(listed) else []) + listed
    return []


def _rate(rows: list[Row], notes: Notes) -> float | None:
    lines = [" ".join(row) for row in rows]
    for row, below in itertools.pairwise(rows):
        if len(row) == len(below) and not any(map(cells.is_value, row)):
            lines += [
                f"fs {v}" for name, v in zip(row, below, strict=True) if names.is_rate(name) and cells.is_value(v)
            ]
    stated = [(line, rate) for line in lines for rate in names.stated_rates(line) if rate > 0]
    of_ppg = {rate for line, rate in stated if names.kind(line) == "ppg"}
    rates = of_ppg or {rate for line, rate in stated if not re.search(r"(?i)\b(acc|gyr|temp|eda|heart)", line[:30])}
    if len(rates) > 1:
        notes.warn(f"The header states several rates ({', '.join(f'{r:g}' for r in sorted(rates))} Hz); none is used.")
    return rates.pop() if len(rates) == 1 else None
