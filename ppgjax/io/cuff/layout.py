"""Find a table of readings among a file's titles, footers and other tables, and give its cells as text."""

import datetime
import os
import re
import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import zip_longest
from typing import Any
from unicodedata import normalize

import pandas as pd

from ppgjax.errors import InputError
from ppgjax.io.cuff import headings
from ppgjax.io.cuff.headings import REMEDY
from ppgjax.io.readers import cells, days, names, nibp, tables, text
from ppgjax.io.readers.contents import listing
from ppgjax.io.readers.headers import padded

Rows = dict[int, list[str]]  # By their numbers in the file.

UNIT = re.compile(r"(?<=\d) ?(?:mm ?hg|kpa)\.?$", re.IGNORECASE)
_TITLE = re.compile(r"(?P<label>\D+?)(?::[: ]*|(?<=[Uu]ser) ?(?=\w+$))(?P<value>.+)")
NO_READING = "there is no reading in it; add a row with a time and a pressure, such as 120/80"
_PERSON = (
    r"(?:(?:first|last|full|family) )?(?:user|person|patient|subject|participant|profile|member|name|who|case|mrn|"
    r"benutzer|nutzer|utilisateur|nom|usuario|paciente|nombre)(?: ?(?:id|name|no|nr|number))?"
)


def from_memory(table: Any) -> pd.DataFrame:
    """A DataFrame, or what makes one."""
    try:
        frame = pd.DataFrame(table)
    except (ValueError, TypeError) as error:
        raise InputError(f"this is not a table ({error}); give a DataFrame of time, sbp and dbp") from None
    if frame.index.dtype.kind in "Mm":
        frame = frame.rename_axis(frame.index.name or "timestamp")
    frame = frame.reset_index([name for name in frame.index.names if name and name not in frame])
    header = [] if list(frame) == list(range(frame.shape[1])) else [str(name) for name in frame]
    return _frame(header, dict(enumerate(frame.astype(object).map(_cell_as_text).to_numpy().tolist(), 1)))


def _cell_as_text(cell: object) -> str:
    if isinstance(cell, datetime.timedelta):
        return f"{cell.total_seconds():.9f} s"
    if pd.isna(cell) is True:  # type: ignore[call-overload]
        return ""
    return f"{cell:.9f}" if isinstance(cell, float) else str(cell)  # Three decimals could be a group of thousands.


def from_file(path: str | os.PathLike[str], asked: Mapping[str, str]) -> pd.DataFrame:
    """The table in a CSV, TSV or xlsx file. `asked` holds the columns that the user named."""
    sheets = [_split_at_spaces(rows) for rows in tables.filled_rows(path)]
    headers = [(rows, number) for rows in sheets for number, row in rows.items() if _names_pressures(row, asked)]
    # A summary may come first, under the same names but with no time.
    timed = [(rows, number) for rows, number in headers if _names_a_time(rows[number])]
    if any(rows is not timed[0][0] for rows, _ in timed):
        raise InputError("several of its sheets hold readings; save the right sheet as a file of its own")
    rows, start = (timed or headers or [(sheets[0], _above_first_numbers(sheets[0]))])[0]
    if _is_transposed(rows):
        raise InputError("its headings run down the first column; transpose it, so that each reading is a row")
    titles = _titles(rows)
    for label in filter(is_person, titles):
        refuse_two_people(f"{label.capitalize()} {person}" for person in titles[label].values())
    header, body = _table_below(rows, start)
    if header and not asked:
        tables.check_widths(header, body, REMEDY)
    return _with_dates_of_titles(_frame(header, body), titles)


def _is_transposed(rows: Rows) -> bool:
    """Whether the first column names a time and the pressures, and no row is an ordinary header."""
    wide = [row for row in rows.values() if len(row) > 1]
    if any(_is_header(row) and _names_a_time(row) and not days.date_alone(row[1]) for row in wide):
        return False
    labels, has_both = [row[0] for row in wide], any(all(map(nibp.BOTH.fullmatch, row[1:])) for row in wide)
    return _is_header(labels) and _names_a_time(labels) and (has_both or _names_pressures(labels, {}))


def _table_below(rows: Rows, start: int) -> tuple[list[str], Rows]:
    """The header, with any units from the row below it, and the rows that stand under no other header."""
    first = header = rows[start] if _is_header(rows.get(start, [])) else []
    body: Rows = {}
    is_ours = True
    for number, row in ((number, row) for number, row in rows.items() if number > start):
        if not body and all(names.is_unit(cell) for cell in row if not cells.is_missing(cell)):
            pairs = zip_longest(header, row, fillvalue="")
            header = [f"{name} ({unit})" if names.is_unit(unit) else name for name, unit in pairs]
        elif row == first or (_is_header(row) and _names_a_time(row)):
            is_ours = row == first
        elif is_ours:
            body[number] = row
    return header, body


def _titles(rows: Rows) -> dict[str, dict[int, str]]:
    """What rows such as "Name: Anna" and "User 1" say, by their label and their number. A bare date is a "date"."""
    titles: dict[str, dict[int, str]] = defaultdict(dict)
    for number, row in rows.items():
        if len(row) == 1 and days.date_alone(row[0]):
            titles["date"][number] = row[0]
        elif len(row) <= 2 and (found := _TITLE.fullmatch(": ".join(row))):
            titles[names.words(found["label"])][number] = found["value"]
    return titles


def _with_dates_of_titles(table: pd.DataFrame, titles: Mapping[str, Mapping[int, str]]) -> pd.DataFrame:
    """A report has its date above the table, and some diaries put each date above that day's times."""
    labels = [label for label in titles if re.fullmatch(headings.DATE, label)]
    stated = {n: date for label in labels for n, text in titles[label].items() if (date := days.date_alone(text))}
    table = table.drop(list(stated), errors="ignore")
    first = table.head(20)
    has_dates = first.map(days.date_alone).ne("").any(axis=None) or headings.headed(table, headings.DATE)
    if not stated or has_dates or not first.map(cells.is_clock).any(axis=None):
        return table
    latest = pd.Series(stated).sort_index().reindex(table.index, method="ffill").fillna("")
    return table.assign(date=latest.mask(latest == latest.shift(), ""))


def _above_first_numbers(rows: Rows) -> int:
    """The number of the header, where none names the pressures, or else of the row before the first reading."""
    numeric = {number: row for number, row in rows.items() if len(row) > 1 and any(map(_holds_pressure, row))}
    if not numeric:
        raise InputError(NO_READING)
    width = statistics.median_low(map(len, numeric.values()))  # The rows of a title are narrower.
    first = next(number for number, row in numeric.items() if len(row) >= width - (width > 3))
    headers = (n for n, row in rows.items() if n < first and _is_header(row) and any(map(cells.is_word, row)))
    return max(headers, default=first - 1)


def _split_at_spaces(rows: Rows) -> Rows:
    if any(len(row) > 1 and any(map(_holds_pressure, row)) for row in rows.values()):
        return rows
    lines = {
        number: re.sub(r"(?i)\b(date|datum) +(time|\w*zeit)\b", r"\1_\2", normalize("NFKC", row[0]))
        for number, row in rows.items()
    }
    return {number: text.spaced(line) for number, line in lines.items() if line}


def _is_header(row: list[str]) -> bool:
    return len(row) > 1 and not any(cells.is_value(cell) or _holds_pressure(cell) for cell in reversed(row))


def _names_a_time(row: list[str]) -> bool:
    return "time" in map(names.kind, row)


def _names_pressures(row: list[str], asked: Mapping[str, str]) -> bool:
    wanted = {names.words(name) for name in asked.values() if not name.isdecimal()}
    if not _is_header(row):
        return False
    return wanted <= set(map(names.words, row)) if len(wanted) > 1 else {"sbp", "dbp"} <= set(map(nibp.part, row))


def _holds_pressure(cell: str) -> bool:
    return bool(nibp.BOTH.fullmatch(cell)) or cells.number(UNIT.sub("", cells.tidy(cell))) > 0


def _frame(header: list[str], body: Rows) -> pd.DataFrame:
    """The cells as text, under headings that all differ, and by the numbers of their rows."""
    if not body:
        raise InputError(NO_READING)
    width = max(len(header), *map(len, body.values()))
    header = header or {2: ["time", "bp"], 3: ["time", "sbp", "dbp"]}.get(width, [])
    header = padded([" ".join(name.split()) for name in header], width)
    header = [x if header.count(x) == 1 and x else f"{x or 'column'} {n}" for n, x in enumerate(header, 1)]
    rows = [padded([cells.tidy(normalize("NFKC", cell)) for cell in row], width) for row in body.values()]
    return pd.DataFrame(rows, list(body), header, object)


def refuse_two_people(people: Iterable[str], where: str = "") -> None:
    """Raise InputError if the names or ids are not all one person's."""
    distinct = {names.words(person): person for person in people if not cells.is_missing(person)}
    if len(distinct) > 1:
        listed = listing(list(distinct.values()))
        raise InputError(f"it has the readings of several people{where}: {listed}; keep the rows of one")


def widened(table: pd.DataFrame) -> pd.DataFrame:
    """Give SBP and DBP a column each, if each has rows of its own beside a column that says which it is."""
    values = headings.headed(table, r"^(?:value(?: ?num\w*)?|result|wert)$")
    kinds = (name for name in table if {"sbp", "dbp"} <= set(map(nibp.part, table[name].unique()[:100])))
    if not values or not (kind := next(kinds, None)):
        return table
    table = table[table[kind].map(nibp.part) != ""]
    keys = [name for name in table if names.kind(name) == "time" or re.search("(?i)time|date", name) or is_person(name)]
    keys += headings.headed(table, headings.UNIT)
    # A time may hold two readings, which are refused later.
    turns = table.groupby([*keys, kind]).cumcount()
    groups = [*(table[key] for key in keys), turns]
    value = table[values[0]]
    wide = {label: value.where(table[kind] == label).groupby(groups).transform("first") for label in set(table[kind])}
    return table[keys].assign(**wide).fillna("")[~pd.concat(groups, axis=1).duplicated()]


def is_person(heading: str) -> bool:
    """Whether a column says whose each reading is."""
    return bool(re.fullmatch(_PERSON, names.words(heading)))
