"""Turn a table's rows into channels, a block at a time, so that the whole text is never in memory."""

import array
import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import scipy

from ppgjax.errors import InputError
from ppgjax.io.readers import cells, days, layout, limits, names, nibp, plain, text
from ppgjax.io.readers.contents import Channel, Notes
from ppgjax.io.readers.headers import Header, Row, padded

_BLOCK_ROWS = 320  # Small enough for rows to be freed before the garbage collector looks at them twice.
_FEWEST_PLAIN_CHARACTERS = 2**16  # A shorter block takes less time to parse than Arrow takes to import.


def read_text(path: Path, notes: Notes, header: Header | None = None) -> list[Channel]:
    """List the channels of a text table, such as CSV. A device's format may state the `header`."""
    return _channels(text.blocks(path, notes), notes, header)


def read_workbook(path: Path, notes: Notes) -> list[Channel]:
    """List the channels of an xlsx workbook. They are named sheet/column if several sheets hold samples."""
    found = {}
    with text.sheets(path) as sheets:
        for title, rows in sheets.items():
            try:
                found[title] = _channels(iter([text.Block(rows)]), notes)
            except layout.NoSamplesError:
                continue
            limits.check(sum(map(len, found.values())), limits.MAX_CHANNELS, "channels")
    longest = max((len(channel.values) for channels in found.values() for channel in channels), default=0)
    found = {title: sheet for title, sheet in found.items() if sheet and len(sheet[0].values) >= min(longest, 50)}
    notes.add(f"A workbook, with samples in {', '.join(map(repr, found))}.")
    if len(found) > 1:
        titled = [(title, channel) for title, sheet in found.items() for channel in sheet]
        for number, (title, channel) in enumerate(titled, 1):
            channel.name, channel.number = f"{title}/{channel.name or channel.number}", number
    return [channel for channels in found.values() for channel in channels]


@dataclass
class _Column:
    """Gathers one column's numbers, and remembers the cells that held something else."""

    example: str
    values: array.array = field(default_factory=lambda: array.array("d"))
    thousands: str | None = None
    could_be_thousands: bool = False
    unreadable: int = 0
    first_unreadable: tuple[int, str] = (0, "")
    dates: days.Texts = field(default_factory=days.Texts)

    def extend(self, block: Sequence[str]) -> np.ndarray:
        """Add a block of cells, and return the positions in it of those that are words."""
        is_clock = cells.is_clock(self.example)
        values = days.seconds(block, self.example, self.dates) if is_clock else self._numbers(block)
        unread = np.flatnonzero(np.isnan(values)).tolist()
        strange = {cell for cell in {block[place] for place in unread} if not cells.is_missing(cell)}
        words = [place for place in unread if block[place] in strange]
        if words and not self.unreadable:
            self.first_unreadable = len(self.values) + words[0], block[words[0]]
        self.unreadable += len(words)
        self.values.frombytes(values.tobytes())
        return np.array(words, dtype=int)

    def _numbers(self, block: Sequence[str]) -> np.ndarray:
        """Parse cells. If a later 998 shows that 1,002 meant a thousand and two, the earlier values are corrected."""
        if self.thousands is None and ("." in (joined := "".join(block)) or "," in joined):
            self.thousands = cells.thousands_mark([*block, *(f"{v:.0f}" for v in self.values[-20:])])
            self.could_be_thousands = not self.thousands and any(cells.could_group(block, m) for m in ".,")
        values = cells.numbers(block, self.thousands or "")
        if self.could_be_thousands and np.any(values >= 100):
            self.could_be_thousands = False
            if mark := cells.thousands_mark(block):
                self.thousands, self.values = mark, array.array("d", np.rint(1000 * np.frombuffer(self.values)))
                return cells.numbers(block, mark)
        return values

    def plain_form(self) -> str | None:
        """The form in which `plain.parse` may read this column, or None if it must be read cell by cell."""
        if cells.is_clock(self.example):
            return plain.clock_form(self.example)
        if self.thousands is None:  # No point or comma has been seen yet, and the first one must be examined.
            return "whole"
        return None if self.thousands else "decimal"

    def doubt(self, start: int, stop: int) -> str:
        """A warning about unreadable cells in the table's first `stop` rows of samples, or "" if there are none."""
        place, cell = self.first_unreadable
        if not self.unreadable or place >= stop:
            return ""
        where = f"{cell[:30]!r} in row {start + place + 1}"
        return f"has cells that are not numbers ({self.unreadable:,}, first {where}); they are gaps."


@dataclass
class _Words:
    """Gathers the columns that hold no numbers, yet matter: the date, and a cuff's reading written as 120/80."""

    dates_at: int | None
    cuff_at: int | None
    dates: days.Texts = field(default_factory=days.Texts)
    cuff: days.Texts = field(default_factory=days.Texts)
    last_date: str = ""

    def extend(self, rows: list[Row]) -> None:
        if self.dates_at is not None:
            alone = {cell: days.date_alone(cell) for cell in {row[self.dates_at] for row in rows}}
            self.dates.extend(alone[row[self.dates_at]] for row in rows)
            self.last_date = alone[rows[-1][self.dates_at]]
        if self.cuff_at is not None:
            self.cuff.extend(row[self.cuff_at] if "/" in row[self.cuff_at] else "" for row in rows)

    def are_unchanged(self, block: str) -> bool:
        """Whether a block surely has the last date in every row, and no reading."""
        is_same_day = self.dates_at is None or block.count(self.last_date) == block.count("\n") + 1
        return is_same_day and (self.cuff_at is None or "/" not in block)

    def repeat(self, count: int) -> None:
        """Add the rows of such a block."""
        self.dates.repeat(self.last_date, count * (self.dates_at is not None))
        self.cuff.repeat("", count * (self.cuff_at is not None))


def _channels(blocks: Iterator[text.Block], notes: Notes, known: Header | None = None) -> list[Channel]:
    columns: list[_Column] = []

    def first_rows() -> Iterator[Row]:
        """The rows of as many blocks as it takes to find the columns."""
        while not columns and (block := next(blocks, None)):
            yield from block.rows

    table, body = layout.find(first_rows(), notes, known)
    header = table.header
    columns += map(_Column, table.examples)
    named = list(enumerate(header.names))
    wanted = {place: columns[place] for place, name in named if columns[place].example or _may_start_late(name)}
    both = (place for place, name in named if nibp.source(name) == "cuff" and not (nibp.part(name) or place in wanted))
    words = _Words(table.dates_at, next(both, None))
    stop, kept = _fill(itertools.chain([text.Block(body)], blocks), columns, wanted, words, notes)

    def channel(name: str, place: int, values: np.ndarray) -> Channel:
        load = functools.partial(values[:stop].__getitem__, kept)
        return Channel(name, place + 1, load, header.units[place], header.fs, origin=header.start)

    channels = []
    for place, column in wanted.items():
        values, origin, is_clock = np.frombuffer(column.values), header.start, cells.is_clock(column.example)
        if is_clock:
            own_dates = len(column.dates.numbers) > 1
            values, origin = days.dated(values, column.example, column.dates if own_dates else words.dates)
        found = channel(header.names[place], place, values)
        channels.append(replace(found, is_clock=is_clock, doubt=column.doubt(table.start, stop), origin=origin))
    if words.cuff_at is not None and len(words.cuff.numbers) > 1:
        parts = words.cuff.looked_up(np.array([nibp.split(cells.tidy(cell)) for cell in words.cuff.numbers]))
        names_of_parts = (f"{header.names[words.cuff_at]} {part}" for part in nibp.PARTS)
        channels += [channel(name, words.cuff_at, x) for name, x in zip(names_of_parts, parts.T, strict=True)]
    return channels


def _may_start_late(name: str) -> bool:
    """Whether a column is worth reading even if its first rows are empty."""
    return names.kind(name) in ("ppg", "ecg", "lead", "abp") or names.is_rate(name) or bool(nibp.part(name))


def _fill(
    blocks: Iterator[text.Block], columns: list[_Column], wanted: dict[int, _Column], words: _Words, notes: Notes
) -> tuple[int, np.ndarray | slice]:
    """Read every row into the columns. Returns the row at which the footer starts, and which before it to keep."""
    blank, is_sample = bytearray(), bytearray()
    for block in blocks:
        count = _add_plain(block, wanted, len(columns)) if words.are_unchanged(block.text) else 0
        words.repeat(count)
        blank += bytes(count)
        is_sample += b"\1" * count
        while not count and (rows := list(itertools.islice(block.rows, _BLOCK_ROWS))):
            blank += bytes(len(rows)) if all(rows) else bytes(not row for row in rows)
            if set(map(len, rows)) != {len(columns)}:
                rows = [_with_width(row, len(columns)) for row in rows]
            is_sample += _add(rows, columns).tobytes()
            words.extend(rows)
        limits.check(len(blank) * len(columns), limits.MAX_VALUES, "values")
    if any(column.thousands for column in columns):
        notes.add("Numbers such as 1,234 or 1.234 were read as thousands, which their neighbours show them to be.")
    elif grouped := next((column.example for column in columns if cells.could_group([column.example], ",")), ""):
        notes.add(f"The comma in numbers such as {grouped} was read as a decimal mark.")
    stop = is_sample.rfind(1) + 1
    return stop, _kept_rows(np.frombuffer(blank, bool)[:stop], len(columns), notes)


def _add_plain(block: text.Block, columns: dict[int, _Column], width: int) -> int:
    """Parse a whole block with Arrow and return its number of rows, or 0 if it needs the slower `_add`."""
    forms = {place: form for place, column in columns.items() if (form := column.plain_form())}
    if len(block.text) < _FEWEST_PLAIN_CHARACTERS or not forms or len(forms) < len(columns):
        return 0
    has_commas = block.separator != "," and any("," in column.example for column in columns.values())
    if not (table := plain.parse(block.text, block.separator, forms, width, "," if has_commas else ".")):
        return 0
    pairs = list(zip(columns.values(), table, strict=True))
    if any(column.could_be_thousands and np.any(values >= 100) for column, values in pairs):
        return 0
    for column, values in pairs:
        column.values.frombytes(np.asarray(values, np.float64).data.cast("B"))
    return len(table[0])


def _add(block: list[Row], columns: list[_Column]) -> np.ndarray:
    """Add rows to the columns, and return which of them are samples, missing or not, rather than blanks or words."""
    is_sample = np.fromiter(map(any, block), bool, len(block))
    for column, texts in zip(columns, zip(*block, strict=True), strict=True):
        words = column.extend(texts)
        if column.example:
            is_sample[words] = False
    if not is_sample.any() and all(column.unreadable > 100_000 for column in columns if column.example):
        raise InputError("most of it is not numbers; keep one table in a file, with one separator")
    return is_sample


def _with_width(row: Row, width: int) -> Row:
    """Pad or cut a row to the table's width. Extra numbers, as after a lost line break, make it all unreadable."""
    if len(row) > width and any(cell and cells.is_value(cell) for cell in row[width : width + 8]):
        return [" | ".join(row[:8])] * width
    return padded(row, width)


def _kept_rows(is_blank: np.ndarray, width: int, notes: Notes) -> np.ndarray | slice:
    """The rows to keep. Empty lines are skipped, but three or more together in a one-column table are a gap."""
    if not is_blank.any():
        return slice(None)
    kept = ~is_blank | (width == 1 and scipy.ndimage.binary_opening(is_blank, np.ones(3)))
    if not kept.all():
        (notes.tell if width == 1 else notes.add)(f"Empty lines among the samples were skipped ({np.sum(~kept):,}).")
    return kept
