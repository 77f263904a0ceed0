"""From the bytes of a text file, or the sheets of a workbook, to rows of cells as text."""

import contextlib
import csv
import io
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ppgjax.errors import InputError
from ppgjax.io.readers import cells, files, limits
from ppgjax.io.readers.contents import Notes
from ppgjax.io.readers.headers import Row

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_FIRST_BLOCK_LINES = 2100  # A little more than it takes to find the layout.
_MOST_SHEET_ROWS = 2**20  # Excel's own limit.
_ONE_COLUMN = "\x1f"
_DECLARED = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_SPACED_CELL = re.compile(r'"[^"]*"|(?:\d+[-/.]\d+[-/.]\d+ )?\d+:\S+(?: [AP]M\b)?|\S+(?: [\[(][^\])]{1,12}[\])])?')
_WRAPPED = re.compile(
    r"[(\[]+(?P<printed>[^()\[\]]+?),?[)\]]+,?|b'(?P<bytes>[^'\\]*)(?:\\r)?(?:\\n)?'|\"(?P<quoted>[^\",;\t]*[,;\t][^\"]*)\""
)
_SERIAL_STAMP = re.compile(r"(\d\d:\d\d:\d\d[.:]\d+) -?> ")
_LABELLED = re.compile(r"\b([A-Za-z]\w{0,20}(?: [A-Za-z]\w{0,20})?) ?[=:\[]\s{0,3}(-?\d+(?:\.\d+)?|nan)(?![\d:])")


@dataclass(frozen=True)
class Block:
    """Some consecutive rows of a table, each split into cells only when it is asked for.

    `text` holds the same rows for the fast parser. It is empty if a separator alone cannot split them.
    """

    rows: Iterator[Row]
    text: str = ""
    separator: str = ""


def label_rows(path: Path) -> Iterator[Row]:
    """The rows of a table of words, whose quoted cells may span lines. An empty line is an empty list."""
    texts = _texts(path, sample_bytes=2**26)
    head, declared = _head(texts)
    separator = declared or _commonest([line for line in head if line.strip()])
    return _split_words(itertools.chain(head, _lines(texts)), separator)


def blocks(path: Path, notes: Notes) -> Iterator[Block]:
    """Read a table of samples some thousands of rows at a time, finding its separator."""
    texts = _texts(path)
    head, declared = _head(texts)
    if _are_wrapped(head):
        head = [_unwrapped(line) for line in head]
        texts = ("\n".join(map(_unwrapped, text.split("\n"))) for text in texts)
    filled = [line.strip(" ") for line in head if line.strip()]
    sample = [line[:2000] for line in filled[len(filled) // 2 :][-300:]]
    everything = itertools.chain(head, _lines(texts))
    if is_serial := _mostly(bool(_SERIAL_STAMP.match(line)) for line in sample):
        notes.add("A serial monitor's log.")
    if labels := _labels(sample):
        yield Block(_labelled_rows(everything, labels, is_serial))
    elif is_serial:
        yield Block(_serial_rows(everything))
    else:
        separator = declared or _separator(sample, filled)
        parted = f"parted by {SEPARATORS.get(separator, repr(separator))}"
        notes.add(f"Text {'in one column' if separator == _ONE_COLUMN else parted}.")
        parts = ("\n".join(part) for part in (head[:_FIRST_BLOCK_LINES], head[_FIRST_BLOCK_LINES:]) if part)
        for text in itertools.chain(parts, texts):
            yield Block(_split(_lines([text]), separator), text, separator)


def lines(path: Path) -> Iterator[str]:
    """A text file's lines, without their line breaks, for a reader that splits them itself."""
    return _lines(_texts(path))


def spaced(line: str) -> Row:
    """Split a line at spaces. A date with its time, or a name with its bracketed unit, stays one cell."""
    return [cell.strip('"') for cell in _SPACED_CELL.findall(line)]


def fields(line: str) -> Row:
    """Split a device's line at every comma, semicolon and tab, ignoring quotes and trailing separators.

    >>> fields('7;PPG;"1.5, 2";;')
    ['7', 'PPG', '1.5', '2']
    """
    return re.split(r" *[,;\t] *", line.replace('"', "").strip().rstrip(",;"))


def _texts(path: Path, sample_bytes: int = 2**16) -> Iterator[str]:
    """Whole lines, a few hundred kilobytes at a time, without the last one's end."""
    with files.open_bytes(path) as raw:
        sample = raw.read(sample_bytes)
        while not sample[-1:].isascii() and (more := raw.read(4)):  # Do not end within a character.
            sample += more
    if not (encoding := files.encoding_of(sample)):
        raise InputError("not a format that can be read; export it as CSV, xlsx, MAT (v5 on), HDF5, NPY, WFDB or EDF")
    with io.TextIOWrapper(files.open_bytes(path), encoding, errors="replace") as stream:
        while block := stream.read(2**18):
            rest = stream.readline(limits.MAX_LINE_CHARACTERS + 1)
            limits.check(len(rest), limits.MAX_LINE_CHARACTERS, "characters in a line")
            yield (block + rest).replace("\x00", "").removeprefix("\ufeff").removesuffix("\n")


def _lines(texts: Iterable[str]) -> Iterator[str]:
    return itertools.chain.from_iterable(text.split("\n") for text in texts)


def _head(texts: Iterator[str]) -> tuple[list[str], str]:
    """The first lines, and the separator if a line such as "sep=;" declares it."""
    head, size = [], 0
    for text in texts:
        head += text.split("\n")
        size += len(text)
        if len(head) > 20 or size > limits.MAX_LINE_CHARACTERS:
            break
    if re.match(r'\s*(\[\s*)?\{\s*"|\s*<[?!a-zA-Z]', "".join(head[:3])):
        raise InputError("this is JSON, XML or a web page; export it as CSV")
    declared = _DECLARED.fullmatch(head[0]) if head else None
    return (["", *head[1:]], declared[1]) if declared else (head, "")


def _are_wrapped(head: list[str]) -> bool:
    """Whether most rows are wrapped in brackets or quotes. A number such as "0,5" or (0.5) does not count."""
    if not _mostly(bool(_WRAPPED.fullmatch(line)) for line in head[-100:] if line):
        return False
    wrapped = [line for line in head[:200] if _WRAPPED.fullmatch(line)]
    return sum(map(cells.is_value, wrapped)) < 0.8 * len(wrapped)


def _unwrapped(line: str) -> str:
    """Strip the brackets or quotes that Python's `print`, or a spreadsheet, put around a whole row.

    >>> _unwrapped("(0.5, 12)"), _unwrapped('"0.5,12"')
    ('0.5, 12', '0.5,12')
    """
    found = _WRAPPED.fullmatch(line)
    return found[found.lastindex or 0] if found else line


def _mostly(votes: Iterable[bool]) -> bool:
    counts = Counter(votes)
    return counts[True] > counts[False]


def _split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        return map(spaced, lines)
    if separator == _ONE_COLUMN:  # pandas writes a missing value as "", which unlike an empty line is a sample.
        lines = ("nan" if line == '""' else line.strip(" ") for line in lines)
    # A stray quote in a title must not swallow the samples below it.
    lines = (line.replace('"', "") if '"' in line and line.count('"') % 2 else line for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _split_words(lines: Iterable[str], separator: str) -> Iterator[Row]:
    return csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)


def _commonest(lines: list[str]) -> str:
    """The separator of a table of words: the one that gives most rows the same number of cells."""

    def agreement(separator: str) -> int:
        widths = Counter(len(row) for row in _split_words(lines[:500], separator) if len(row) > 1)
        return max(widths.values(), default=0)

    return max("\t;|,", key=agreement)


def _separator(sample: list[str], lines: list[str]) -> str:
    """The separator of a table of numbers, from lines well below its header."""
    tables = {mark: list(_split(sample, mark)) for mark in SEPARATORS if any(mark in line for line in sample)}
    shares = {mark: _share_of_values(table) for mark, table in tables.items() if _mostly(len(r) > 1 for r in table)}
    # Commas and spaces occur inside cells too, so the others come first.
    best = next((mark for mark in "\t;|" if shares.get(mark)), None) or max(shares, key=shares.__getitem__, default="")
    if not best:
        header = next((line for line in reversed(lines[: len(lines) // 2]) if re.search("[A-Za-z]{2}", line)), "")
        return next((mark for mark in "\t;," if mark in header and mark in tables), _ONE_COLUMN)
    if best in ", " and _mostly(cells.is_clock(line) for line in sample):
        return _ONE_COLUMN
    return _ONE_COLUMN if best == "," and _are_decimal_commas(sample, lines) else best


def _share_of_values(table: list[Row]) -> float:
    filled = [cell for row in table[-60:] for cell in row[:50] if cell.strip()]
    return sum(not cells.is_word(cell) for cell in filled) / max(len(filled), 1)


def _are_decimal_commas(sample: list[str], lines: list[str]) -> bool:
    """Whether lines such as 1,25 are one number each, rather than two."""
    numeric = [line for line in sample if re.match(r"[-−+]?\d", line)]
    pairs = [line for line in numeric if re.fullmatch(r"[-−+]?\d+,\d+([eE][-+]?\d+)?", line)]
    if not pairs or len(pairs) < 0.9 * sum("," in line for line in numeric):
        return False
    above = list(itertools.takewhile(lambda line: not cells.is_value(line), lines))
    if above and re.fullmatch(r"[^,#:]*,[^,:]+", above[-1]) and ", " not in above[-1]:
        return False
    if any(re.search(r",0\d|^-0,|[eE]", line) for line in pairs):
        return True
    whole = cells.numbers([line.partition(",")[0] for line in numeric])
    # True decimals smooth the steps between whole numbers; another column's digits only add noise.
    return bool(np.nansum(np.diff(cells.numbers(numeric), 2) ** 2) < 0.9 * np.nansum(np.diff(whole, 2) ** 2))


def _serial_rows(lines: Iterable[str]) -> Iterator[Row]:
    """A serial monitor's log, in which each line follows the time at which it arrived."""
    for line in lines:
        stamp = _SERIAL_STAMP.match(line)
        row = re.findall(r"[^,;\s]+", line[stamp.end() if stamp else 0 :])
        yield [stamp[1] if stamp else "", *row] if row else []


def _labels(sample: list[str]) -> list[str]:
    """The names in lines such as `red=1, ir=2`, if that is how the file is written."""
    found = [_LABELLED.findall(line) for line in sample]
    if not _mostly(map(bool, found)) or _mostly(bool(re.match(r"[-\d.]+[,;\t]", line)) for line in sample):
        return []
    counts = Counter(label for pairs in found for label, _ in pairs)
    in_order = dict.fromkeys(label for pairs in sorted(found, key=len, reverse=True) for label, _ in pairs)
    return [label for label in in_order if counts[label] > max(2, max(counts.values()) / 2)]


def _labelled_rows(lines: Iterable[str], labels: list[str], stamped: bool) -> Iterator[Row]:
    """Labelled values, on one line or several: a row ends where a label comes round again."""
    header = ["arrival time"] * stamped + labels
    row: dict[str, str] = {}
    has_begun = False
    for line in lines:
        pairs = {label: value for label, value in _LABELLED.findall(line) if label in labels}
        if not has_begun:
            yield header if pairs else [line]
            has_begun = bool(pairs)
        if row.keys() & pairs.keys():
            yield [row.get(name, "") for name in header]
            row = {}
        if pairs and (stamp := _SERIAL_STAMP.match(line)):
            row.setdefault("arrival time", stamp[1])
        row |= pairs
    yield [row.get(name, "") for name in header]


@contextlib.contextmanager
def sheets(path: Path) -> Iterator[dict[str, Iterator[Row]]]:
    """For a `with` block, the rows of each visible sheet by its title. Formulas give their last computed values."""
    import openpyxl

    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions, which are not needed.
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        yield {sheet.title: _sheet_rows(sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"}


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs state them wrongly.
    size = 0
    for count, row in enumerate(sheet.iter_rows(values_only=True), 1):
        size += len(row)
        limits.check(count, _MOST_SHEET_ROWS, "rows in a sheet")
        limits.check(size, limits.MAX_SAMPLES, "cells in a sheet")
        yield [_cell_as_text(value) for value in row] or [""]


def _cell_as_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))  # Subject 7 must not become "7.0".
    return "" if value is None else str(value)
