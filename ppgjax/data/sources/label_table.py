"""A user's table of file, subject and labels: finding it, and typing its columns."""

import logging
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ppgjax.data.sources.labels import SEXES, Labels, is_missing, subject_id
from ppgjax.errors import InputError
from ppgjax.io.readers.cells import could_group, number, thousands_mark
from ppgjax.io.readers.tables import read_table

logger = logging.getLogger(__name__)

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
# These columns are numbers whatever they hold, and their headings and cells may carry the unit.
UNITS = {"fs": "hz", "sbp": "mmhg", "dbp": "mmhg", "age": "years", "height": "cm", "weight": "kg"}
OLDEST = r"90 ?\+|> ?(89|90)|(>=|≥) ?90"
SPELLINGS = {"file": r"file([ _]?name)?", "subject": r"subject([ _]?id)?"} | {
    key: rf"{key}[ _]?[(\[]?{unit}[)\]]?" for key, unit in UNITS.items()
}


@dataclass(frozen=True)
class Row:
    """One row of a table.

    Attributes:
        file: The recording's path; "" if the cell is blank.
        subject: The person; "" likewise.
        fs: The rate in Hz; 0 if the cell is blank, and NaN if it holds no rate.
        labels: The other cells that are filled.
    """

    file: str
    subject: str
    fs: float
    labels: Labels


def first_headings(file: Path) -> set[str]:
    """Glance at the start of a file. It is quick, since a folder may hold thousands of long recordings."""
    try:
        if file.suffix.lower() == ".xlsx":
            head = pd.read_excel(file, header=None, nrows=10).to_csv()
        else:
            with file.open("rb") as stream:
                head = stream.read(4096).replace(b"\0", b"").decode("ascii", "ignore")
    except Exception:  # A damaged recording is counted when it is read.
        return set()
    return {_key(cell.strip("\"' ")) for cell in re.split(r"[,;|\t\r\n]", head)}


def tables_in(folder: Path) -> list[Path]:
    """List the files that could be tables."""
    return sorted(file for file in folder.glob("[!.~]*") if file.suffix.lower() in SUFFIXES)


def named_table(root: Path, name: str) -> Path:
    """Find the table that `data.table` names."""
    for table in (root / Path(name).expanduser(), Path(name).absolute()):
        if table.is_file():
            return table
    raise InputError(f"the table {name} is neither in {root} nor in the working folder; correct data.table")


def find_table(folder: Path) -> Path:
    """Find the table of a user's folder.

    Returns the file named `labels`, or else the only one with a `file` column.
    """
    files = tables_in(folder)
    tables = [file for file in files if file.stem.lower() == "labels"]
    tables = tables or [file for file in files if "file" in first_headings(file)]
    if not tables:
        raise InputError(f"{folder} has no table with columns file and subject; add labels.csv, or set data.table")
    if len(tables) > 1:
        raise InputError(f"{tables[0].name} and {tables[1].name} could both be the table; set data.table to one")
    return tables[0]


def _key(heading: str) -> str:
    key = " ".join(heading.lower().split())
    return next((name for name, spelling in SPELLINGS.items() if re.fullmatch(spelling, key)), key)


def _columns(table: Path, aliases: Mapping[str, str]) -> dict[str, list[str]]:
    """Cells by heading, with "" for every way to write that a value is missing."""
    columns: dict[str, list[str]] = {}
    for heading, cells in read_table(table).items():
        if (key := _key(str(heading))) in columns:
            raise InputError(f"{table.name} has two columns that mean {key!r}; rename or remove one")
        if key:
            columns[key] = ["" if is_missing(cell) else unicodedata.normalize("NFC", cell) for cell in cells]
    for alias, key in aliases.items():
        if alias in columns and key not in columns:
            columns[key] = columns.pop(alias)
    for needed, meaning in (("file", "each recording's path"), ("subject", "who was recorded, to keep people apart")):
        if needed not in columns:
            raise InputError(f"{table.name} has no column {needed!r}, only {', '.join(columns)}; add one for {meaning}")
    return columns


def _warn_of_lookalikes(key: str, cells: Iterable[str]) -> None:
    first: dict[str, str] = {}
    for cell in dict.fromkeys(filter(None, cells)):
        if (other := first.setdefault(re.sub(r"(?<!\d)0+(?=\d)|\.0$", "", cell.casefold()), cell)) != cell:
            logger.warning("%r and %r in the column %r count as different; spell them alike if not", other, cell, key)
            return


def _numerals(key: str, cells: list[str]) -> dict[str, str]:
    """The cells that are numbers, each with its text less any unit."""
    bare = {cell: cell.lower().removesuffix(UNITS.get(key, "")).strip() for cell in cells}
    if key == "age":  # Hospitals hide the exact age of the very old.
        bare = {cell: "90" if re.fullmatch(OLDEST, text) else text for cell, text in bare.items()}
    return {cell: text for cell, text in bare.items() if math.isfinite(number(text))}


def _floats(key: str, numerals: dict[str, str]) -> dict[str, float]:
    """A mark groups thousands if the column shows it to. Commas that could do either are refused."""
    texts = list(numerals.values())
    thousands = thousands_mark(texts) if any("," in text for text in texts) else ""
    if not thousands and could_group(texts, ","):
        first = next(text for text in texts if "," in text)
        raise InputError(f"the comma of {first!r} in the column {key!r} is ambiguous; use a point or leave it out")
    return {cell: number(text, thousands) for cell, text in numerals.items()}


def _values(key: str, cells: list[str]) -> dict[str, float] | dict[str, str]:
    """What each cell of a column means. It is a column of numbers if half or more of its filled cells are."""
    filled = list(filter(None, cells))
    numerals = _numerals(key, filled)
    words = [cell for cell in filled if cell not in numerals]
    if key in UNITS or len(words) <= len(filled) / 2:
        if words:
            logger.warning("left out %d cell(s) of %r that are not numbers, such as %r", len(words), key, words[0])
        return _floats(key, numerals)
    if numerals:
        logger.warning("the column %r mixes numbers with text such as %r, and is read as classes", key, words[0])
    classes = {cell: SEXES.get(cell.lower(), cell) if key == "sex" else cell for cell in filled}
    _warn_of_lookalikes(key, classes.values())
    return classes


def read_rows(table: Path, aliases: Mapping[str, str] | None = None, only: Sequence[str] | None = None) -> list[Row]:
    """Read a table of files, subjects and labels.

    `only` holds the labels to keep, or None for every column.
    """
    columns = _columns(table, aliases or {})
    files, subjects = columns.pop("file"), [subject_id(cell) for cell in columns.pop("subject")]
    columns = {key: cells for key, cells in columns.items() if only is None or key in only}
    rates = columns.pop("fs", [""] * len(files))
    hertz = {"": 0.0} | {cell: fs for cell, fs in _floats("fs", _numerals("fs", rates)).items() if fs > 0}
    values = {key: _values(key, cells) for key, cells in columns.items()}
    _warn_of_lookalikes("subject", subjects)
    rows = []
    for i, (file, subject, rate) in enumerate(zip(files, subjects, rates, strict=True)):
        labels: Labels = {key: values[key][cells[i]] for key, cells in columns.items() if cells[i] in values[key]}
        if file or subject or labels:
            rows.append(Row(file.replace("\\", "/"), subject, hertz.get(rate, math.nan), labels))
    return rows
