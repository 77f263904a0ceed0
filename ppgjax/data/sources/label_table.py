"""A user's table of file, subject and labels: finding it, and typing its columns."""

import logging
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ppgjax.data.sources.labels import SEXES, is_missing
from ppgjax.data.sources.subject_ids import joined, refuse_rounded, subject_id
from ppgjax.data.windows import Labels
from ppgjax.errors import InputError
from ppgjax.io.readers.cells import could_group, number, thousands_mark
from ppgjax.io.readers.files import Opening
from ppgjax.io.readers.tables import read_table

logger = logging.getLogger(__name__)

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
# These columns are numbers whatever they hold, and their headings and cells may carry the unit.
UNITS = {"fs": "hz", "sbp": "mmhg", "dbp": "mmhg", "age": "years", "height": "cm", "weight": "kg"}
OLDEST = r"90 ?\+|> ?(89|90)|(>=|≥) ?90"
SPELLINGS = {
    "file": r"file([ _]?name)?",
    "subject": r"subject([ _]?id)?",
    "cuff": r"cuff([ _-]?(file|table|readings))?",
    "cuff_columns": r"cuff[ _-]?columns",
} | {key: rf"{key}[ _]?[(\[]?{unit}[)\]]?" for key, unit in UNITS.items()}


class Cuff(NamedTuple):
    """A table of cuff readings, and the cells that stand for `--start` and `--cuff-columns`."""

    table: str
    start: str
    columns: str


@dataclass(frozen=True)
class Row:
    """One row of a table. A blank file or subject is an empty string."""

    file: str
    subject: str
    fs: float  # 0 if the cell is blank, and NaN if it holds no rate.
    labels: Labels  # The other cells that are filled.
    cuff: Cuff | None


def first_headings(file: Path) -> set[str]:
    """The words at the start of a file, as headings. It is quick, since a folder may hold thousands of files."""
    try:
        if file.suffix.lower() == ".xlsx":
            head = pd.read_excel(file, header=None, nrows=10).to_csv()
        else:
            head = Opening(file).text[:4096]
    except Exception:  # A damaged recording is counted when it is read.
        return set()
    return {_key(cell.strip("\"' ")) for cell in re.split(r"[,;|\t\r\n]", head)}


def tables_in(folder: Path) -> list[Path]:
    return sorted(file for file in folder.glob("[!.~]*") if file.suffix.lower() in SUFFIXES)


def named_table(root: Path, name: str) -> Path:
    """Find the table that `data.table` names, in the data set's folder or the working one."""
    for table in (root / Path(name).expanduser(), Path(name).absolute()):
        if table.is_file():
            return table
    raise InputError(f"the table {name} is neither in {root} nor in the working folder; correct data.table")


def find_table(folder: Path) -> Path:
    """Find the table of a user's folder: the file named `labels`, or else the only one with a `file` column."""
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


def _classes(key: str, cells: list[str]) -> dict[str, str]:
    """Each cell's class. Spellings that differ only in case or spaces take the commonest one."""
    classes = {cell: SEXES.get(cell.lower(), cell) if key == "sex" else cell for cell in cells}
    commonest: dict[str, str] = {}
    for name, _ in Counter(classes[cell] for cell in cells).most_common():
        if (usual := commonest.setdefault(subject_id(name).casefold(), name)) != name:
            logger.warning("%r in the column %r counts as %r; rename it if it is another class", name, key, usual)
    return {cell: commonest[subject_id(name).casefold()] for cell, name in classes.items()}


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
    return _classes(key, filled)


def _pop_cuffs(columns: dict[str, list[str]], rows: int) -> list[Cuff | None]:
    """Take out the columns about cuff readings. A column `cuff` that names no table, but sizes say, is a label."""
    if not any(cell.lower().removesuffix(".gz").endswith(SUFFIXES) for cell in columns.get("cuff", ())):
        return [None] * rows
    cells = zip(*(columns.pop(key, [""] * rows) for key in ("cuff", "start", "cuff_columns")), strict=True)
    return [Cuff(table.replace("\\", "/"), start, named) if table else None for table, start, named in cells]


def read_rows(table: Path, aliases: Mapping[str, str] | None = None, only: Sequence[str] | None = None) -> list[Row]:
    """Read a table of files, subjects and labels.

    `aliases` maps other headings to ours. `only` holds the labels to keep, or None for every column.
    """
    columns = _columns(table, aliases or {})
    files, subjects = columns.pop("file"), [subject_id(cell) for cell in columns.pop("subject")]
    columns = {key: cells for key, cells in columns.items() if only is None or key in only}
    cuffs = _pop_cuffs(columns, len(files))
    rates = columns.pop("fs", [""] * len(files))
    hertz = {"": 0.0} | {cell: fs for cell, fs in _floats("fs", _numerals("fs", rates)).items() if fs > 0}
    values = {key: _values(key, cells) for key, cells in columns.items()}
    refuse_rounded(subjects)
    spelling = joined(subjects)
    rows = []
    for i, (file, subject, rate) in enumerate(zip(files, subjects, rates, strict=True)):
        labels: Labels = {key: values[key][cells[i]] for key, cells in columns.items() if cells[i] in values[key]}
        if file or subject or labels:
            rows.append(Row(file.replace("\\", "/"), spelling[subject], hertz.get(rate, math.nan), labels, cuffs[i]))
    return rows
