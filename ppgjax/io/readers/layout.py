"""Find where a table's samples begin, and whether its signals are columns or rows."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ppgjax.errors import InputError
from ppgjax.io.readers import cells, dates, days, headers, limits, names
from ppgjax.io.readers.contents import Notes
from ppgjax.io.readers.headers import Header, Row, trimmed

_HEAD_ROWS = 2000
_LONG_ROW = 24  # Cells. A shorter row is never taken for a signal.


class NoSamplesError(InputError):
    """A table that holds no numbers."""


@dataclass(frozen=True)
class Layout:
    header: Header
    start: int  # The index of the first row of samples.
    examples: Row  # A typical cell of each column, or "" if it holds no numbers or times.
    dates_at: int | None  # The column that holds the dates alone.


def find(rows: Iterator[Row], notes: Notes, known: Header | None = None) -> tuple[Layout, Iterator[Row]]:
    """A table's layout, from its first rows, and its rows of samples, transposed if need be into columns."""
    head = _head(rows)
    if not known and _runs_in_rows(head):
        notes.add("Each signal is a row.")
        rows = _transposed(head)
        head = _head(rows)
    filled = [row for row in map(trimmed, head) if row]
    sample = [row for row in filled[len(filled) // 2 :] if any(map(cells.is_value, row[: limits.MAX_CHANNELS]))][-100:]
    sample = sample or [row for row in filled if any(map(cells.is_value, row[: limits.MAX_CHANNELS]))][-100:]
    if not sample:
        raise NoSamplesError("there are no columns of numbers in it; export the samples as CSV, one a row")
    width = sorted(map(len, sample))[len(sample) * 3 // 4]
    limits.check(width, limits.MAX_CHANNELS, "channels")
    columns = list(itertools.zip_longest(*sample, fillvalue=""))[:width]
    examples = [_example(column) for column in columns]
    start = _start(head, examples)
    if known and width > len(known.names):
        raise InputError(f"it has {width} columns but names for {len(known.names)}; correct the list of columns")
    header = known or headers.understand(head[:start], head[start], width, notes)
    limits.check(len(header.names), limits.MAX_CHANNELS, "channels")
    _refuse_interleaved(columns)
    for place, (name, cell) in enumerate(zip(header.names, head[start][: len(examples)], strict=False)):
        if not examples[place] and names.kind(name) == "time" and cells.is_value(cell):  # Few rows have a time.
            examples[place] = cell
    dated = (place for place, column in enumerate(columns) if all(map(days.date_alone, column[-5:])))
    dates_at = next((place for place in dated if not re.search("(?i)birth|born|dob", header.names[place])), None)
    layout = Layout(header, start, headers.padded(examples, len(header.names)), dates_at)
    layout = layout if known else _without_false_samples(layout, head, notes)
    layout = replace(layout, start=_back_over_gaps(head, layout.start))
    return layout, itertools.chain(head[layout.start :], rows)


def _head(rows: Iterator[Row]) -> list[Row]:
    """Enough rows to reach past any header, and past a gap at the start."""
    head, size, filled = [], 0, 0
    for row in rows:
        head.append(row)
        size += len(row) + 1
        filled += len(row) > 2 or not all(map(cells.is_missing, row))
        limits.check(size, limits.MAX_LINE_CHARACTERS // 2, "cells in the first rows")
        if filled >= _HEAD_ROWS or (filled > limits.MAX_CHANNELS and size > 200_000):
            break
    return head


def _runs_in_rows(head: list[Row]) -> bool:
    widths = [width for row in head if (width := len(trimmed(row)))]
    long = [width for width in widths if width >= max(_LONG_ROW, max(widths) / 20)] if len(widths) <= 512 else []
    return bool(long) and max(long) > 2 * len(long) and max(long) > len(widths)


def _transposed(head: list[Row]) -> Iterator[Row]:
    shortest = max(_LONG_ROW, max(len(trimmed(row)) for row in head) / 20)
    signals = [row for row in map(trimmed, head) if len(row) >= shortest]
    if len({len(row) for row in signals}) > 1 and min(map(len, signals)) < 0.9 * max(map(len, signals)):
        raise InputError("its rows differ much in length, so they may differ in rate; save each signal on its own")
    titles = ([" ".join(row)] for row in head if len(trimmed(row)) < shortest)
    return itertools.chain(titles, map(list, itertools.zip_longest(*signals, fillvalue="")))


def _example(column: tuple[str, ...]) -> str:
    values = [cell for cell in column if cells.is_value(cell)]
    return values[len(values) // 2] if len(values) > sum(map(cells.is_word, column)) else ""


def _start(head: list[Row], examples: Row) -> int:
    """The index of the first of three successive rows that hold numbers in the table's numeric columns."""
    numeric = [place for place, example in enumerate(examples) if example]

    def is_samples(row: Row) -> bool:
        found = [row[place] for place in numeric if place < len(row)]
        is_wide = len(found) > len(numeric) / 2
        if all(map(cells.is_missing, found)):  # The samples may be in a column that is empty further down.
            found = row
        return is_wide and any(map(cells.is_value, found)) and not any(map(cells.is_word, found))

    verdicts = ((place, is_samples(row)) for place, row in enumerate(head) if not all(map(cells.is_missing, row)))
    short_runs = []
    for holds_samples, run in itertools.groupby(verdicts, key=lambda verdict: verdict[1]):
        places = [place for place, _ in itertools.islice(run, 3)]
        if holds_samples and len(places) == 3:
            return places[0]
        if holds_samples:
            short_runs.append(places[0])
    if not short_runs:
        raise NoSamplesError("there are no columns of numbers in it; export the samples as CSV, one a row")
    return short_runs[0]


def _back_over_gaps(head: list[Row], start: int) -> int:
    """Move the start back over missing values, which are a gap. A blank row or two under the header are not."""
    first = start
    while first and all(map(cells.is_missing, head[first - 1])):
        first -= 1
    marked = [place for place in range(first, start) if any(cell.strip("- ") for cell in head[place])]
    empty = [place for place in range(first, start) if head[place]]
    if marked:
        return marked[0]
    return empty[0] if len(empty) > 2 else start


def _without_false_samples(layout: Layout, head: list[Row], notes: Notes) -> Layout:
    """Skip header rows that look like samples: Empatica's start and rate, numeric names, AcqKnowledge's counts."""
    rows = [trimmed(row) for row in head[layout.start :][:200] if trimmed(row)]
    if len(rows) < 4:
        return layout
    first, second = (cells.numbers(row) for row in rows[:2])
    later = cells.numbers([row[-1] for row in rows[2:]])
    later = later[np.isfinite(later)]
    if not len(later):
        return layout
    is_outlier = abs(first[-1] - np.median(later)) > 2 * np.ptp(later)
    is_date = all(map(cells.is_clock, rows[0])) or (1e9 < first[0] < 4e9 and np.ptp(first) == 0)
    if is_date and np.ptp(second) == 0 and 0 < second[0] <= 2048 and np.abs(later).max() < 1e8:
        after = [place for place in range(layout.start, len(head)) if trimmed(head[place])][2]
        began = dates.moment(f"{rows[0][0]}Z", "DMY") if np.isnan(first[0]) else dates.from_unix(first[0])
        return replace(layout, header=replace(layout.header, fs=float(second[0]), start=began), start=after)
    if not any(layout.header.names) and (labels := _numbers_as_names(rows)) is not None:
        notes.tell(f"The first row ({', '.join(rows[0][:8])}) is unlike the rest, and was taken for a header.")
        labels = (labels + layout.header.names)[: len(layout.examples)]
        return replace(layout, header=replace(layout.header, names=labels), start=layout.start + 1)
    is_acqknowledge = any(" ".join(trimmed(row)).endswith("/sample") for row in head[: layout.start])
    if is_acqknowledge and is_outlier and first[-1] >= len(later) and first[-1].is_integer():
        return replace(layout, start=layout.start + 1)
    return layout


def _numbers_as_names(rows: list[Row]) -> Row | None:
    """The names in a first row such as 660,940; [] if it only numbers the columns; None if it holds samples."""
    has_index = not rows[0][0].strip()  # pandas leaves the name of its index empty.
    labels = [cell.strip() for cell in rows[0][has_index:]]
    numbers = cells.numbers(labels)
    if len(set(numbers)) < len(numbers) or not np.isin(numbers, np.arange(10_000)).all():
        return None
    table = [cells.numbers(column) for column in itertools.zip_longest(*rows, fillvalue="")]
    steps = np.abs(np.diff(table[has_index : len(rows[0])]))
    stands_out = steps[:, 0] > 3 * np.fmax.reduce(steps[:, 1:], axis=1)
    if numbers[0] <= 1 and np.all(np.diff(numbers) == 1):
        return [] if has_index or stands_out.any() else None
    return [""] * has_index + labels if len(labels) > 1 and stands_out.mean() > 0.5 else None


def _refuse_interleaved(columns: list[tuple[str, ...]]) -> None:
    """Refuse a table whose rows alternate between sensors, which would otherwise be read as one jagged signal."""
    for place, column in enumerate(columns, 1):
        counts = Counter(column)
        changes = sum(a != b for a, b in itertools.pairwise(column))
        is_tag = 1 < len(counts) <= 12 and all(cells.is_word(word) for word in counts)
        if is_tag and changes > max(10, 0.3 * len(column)) and any(map(names.kind, counts)):
            tags = ", ".join(repr(word[:20]) for word in counts)
            raise InputError(f"its rows alternate between {tags} in column {place}; give each signal its own column")
