"""From the bytes of a text file to rows of cells: its encoding and its separator."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ppgjax.errors import InputError
from ppgjax.io.readers import cells, files, limits
from ppgjax.io.readers.contents import Notes

Row = list[str]

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_FIRST_BLOCK_LINES = 2100  # A little more than it takes to find the layout.
_ONE_COLUMN = "\x1f"
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DECLARED = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
# A cell of a table separated by spaces. A date with its time, or a name with its bracketed unit, is one cell.
_SPACED_CELL = re.compile(r'"[^"]*"|\d+[-/.]\d+[-/.]\d+ \d+:\S+|\S+(?: [\[(][^\])]{1,12}[\])])?')
_WRAPPED = re.compile(
    r"[(\[]+(?P<printed>[^()\[\]]+?),?[)\]]+,?|b'(?P<bytes>[^'\\]*)(?:\\r)?(?:\\n)?'|\"(?P<quoted>[^\",;\t]*[,;\t][^\"]*)\""
)
_SERIAL_STAMP = re.compile(r"(\d\d:\d\d:\d\d[.:]\d+) -?> ")
_LABELLED = re.compile(r"\b([A-Za-z]\w{0,20}(?: [A-Za-z]\w{0,20})?) ?[=:\[]\s{0,3}(-?\d+(?:\.\d+)?|nan)(?![\d:])")


@dataclass(frozen=True)
class Block:
    """Some consecutive rows of a table.

    Attributes:
        rows: The rows, each split into cells only when it is asked for.
        text: The same rows as text, for the fast parser. Empty if a separator alone cannot split them.
        separator: The character between the cells of `text`.
    """

    rows: Iterator[Row]
    text: str = ""
    separator: str = ""


def rows(path: Path, notes: Notes, of_numbers: bool = True) -> Iterator[Row]:
    """Read a text table row by row, finding its encoding and separator.

    Args:
        of_numbers: Whether the table holds samples. False is for labels, whose quoted cells may span lines.

    Returns an iterator over the rows, each a list of cells. An empty line is an empty list.
    """
    return itertools.chain.from_iterable(block.rows for block in blocks(path, notes, of_numbers))


def blocks(path: Path, notes: Notes, of_numbers: bool = True) -> Iterator[Block]:
    """Read a text table some thousands of rows at a time, finding its encoding and separator.

    Args:
        of_numbers: Whether the table holds samples. False is for labels, whose quoted cells may span lines.
    """
    texts = _texts(path, _encoding(path, notes, of_numbers))
    head = _head(texts)
    if of_numbers and _are_wrapped(head):
        head = [_unwrapped(line) for line in head]
        texts = ("\n".join(map(_unwrapped, text.split("\n"))) for text in texts)
    declared = _DECLARED.fullmatch(head[0]) if head else None
    if declared:
        head[0] = ""
    filled = [line.strip(" ") for line in head if line.strip()]
    sample = [line[:2000] for line in filled[len(filled) // 2 :][-300:]]
    everything = itertools.chain(head, _lines(texts))
    if of_numbers and _mostly(bool(_SERIAL_STAMP.match(line)) for line in sample):
        yield Block(_serial_rows(everything, filled, notes))
    elif of_numbers and (labels := _labels(sample)):
        yield Block(_labelled_rows(everything, labels))
    else:
        if declared:
            separator = declared[1]
        elif of_numbers:
            separator = _separator(sample, filled)
        else:
            separator = _commonest(filled)
        notes.add(f"Text {'in one column' if separator == _ONE_COLUMN else 'parted by ' + _name(separator)}.")
        if not of_numbers:  # A quoted cell may run on into the next block.
            yield Block(_split(everything, separator, of_numbers))
            return
        parts = ("\n".join(part) for part in (head[:_FIRST_BLOCK_LINES], head[_FIRST_BLOCK_LINES:]) if part)
        for text in itertools.chain(parts, texts):
            yield Block(_split(_lines([text]), separator), text, separator)


def lines(path: Path) -> Iterator[str]:
    """Iterate over a text file's decoded lines, without their line breaks, for a reader that splits them itself."""
    return _lines(_texts(path, _encoding(path, Notes(path.name, is_held=True), of_numbers=True)))


def fields(line: str) -> Row:
    """Split a device's line at every comma, semicolon and tab, ignoring quotes and trailing separators.

    >>> fields('7;PPG;"1.5, 2";;')
    ['7', 'PPG', '1.5', '2']
    """
    return re.split(r" *[,;\t] *", line.replace('"', "").strip().rstrip(",;"))


def _name(separator: str) -> str:
    return SEPARATORS.get(separator, repr(separator))


def _encoding(path: Path, notes: Notes, of_numbers: bool) -> str:
    with files.open_bytes(path) as stream:
        head = stream.read(2**20 if of_numbers else 2**26)
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[:4096:2], head[1:4096:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > 0.7 * len(high) and low.count(0) < 0.1 * len(low):
            return encoding
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", head[:4096])) > 0.03 * len(head[:4096]) + 2:
        raise InputError("not a format that can be read; export it as CSV, xlsx, MAT (v5 on), HDF5, NPY, WFDB or EDF")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # Digits are the same in every code page, so this matters only where words are data.
        (notes.add if of_numbers else notes.warn)("Not UTF-8, so read as Windows-1252; if names look wrong, use UTF-8.")
        return "cp1252"
    return "utf-8"


def _texts(path: Path, encoding: str) -> Iterator[str]:
    """Whole lines, a few hundred kilobytes at a time, without the last one's end."""
    with io.TextIOWrapper(files.open_bytes(path), encoding, errors="replace") as stream:
        while block := stream.read(2**18):
            rest = stream.readline(limits.MAX_LINE_CHARACTERS + 1)
            limits.check(len(rest), limits.MAX_LINE_CHARACTERS, "characters in a line")
            text = block + rest
            yield (text.replace("\x00", "") if "\x00" in text else text).removesuffix("\n")


def _lines(texts: Iterable[str]) -> Iterator[str]:
    return itertools.chain.from_iterable(text.split("\n") for text in texts)


def _head(texts: Iterator[str]) -> list[str]:
    head, size = [], 0
    for text in texts:
        head += text.split("\n")
        size += len(text)
        if len(head) > 20 or size > limits.MAX_LINE_CHARACTERS:
            break
    if re.match(r'\s*(\[\s*)?\{\s*"|\s*<[?!a-zA-Z]', "".join(head[:3])):
        raise InputError("this is JSON, XML or a web page; export the samples as CSV")
    return head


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


def _split(lines: Iterable[str], separator: str, of_numbers: bool = True) -> Iterator[Row]:
    if separator == " ":
        return ([cell.strip('"') for cell in _SPACED_CELL.findall(line)] for line in lines)
    if separator == _ONE_COLUMN:  # pandas writes a missing value as "", which unlike an empty line is a sample.
        lines = ("nan" if line == '""' else line.strip(" ") for line in lines)
    if of_numbers:  # A stray quote in a title must not swallow the samples below it.
        lines = (line.replace('"', "") if '"' in line and line.count('"') % 2 else line for line in lines)
    else:
        lines = (line + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _commonest(lines: list[str]) -> str:
    """The separator of a table of words: the one that gives most rows the same number of cells."""

    def agreement(separator: str) -> int:
        widths = Counter(len(row) for row in _split(lines[:500], separator, of_numbers=False) if len(row) > 1)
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


def _serial_rows(lines: Iterable[str], head: list[str], notes: Notes) -> Iterator[Row]:
    """A serial monitor's log, in which each line follows the time at which it arrived."""
    notes.add("A serial monitor's log.")
    if labels := _labels(head[len(head) // 2 :][-300:]):
        yield from _labelled_rows(lines, labels, stamped=True)
        return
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


def _labelled_rows(lines: Iterable[str], labels: list[str], stamped: bool = False) -> Iterator[Row]:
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
