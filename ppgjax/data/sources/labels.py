"""Labels from cells of text, and from the workbooks that come with published sets."""

import math
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from ppgjax.data.sources.files import blaming
from ppgjax.errors import InputError

Labels = dict[str, float | str]

MISSING = {"", "n/a", "n.a.", "na", "nan", "null", "#n/a", "-", "--", "–", "—", "/", "?", "."}
SEXES = {"f": "F", "female": "F", "woman": "F", "m": "M", "male": "M", "man": "M"}


def subject_id(text: str) -> str:
    """Remove the differences between ids that cannot be seen. Case and leading zeros stay.

    >>> subject_id(" Person\\u00a0 0\\u200b"), subject_id("Ｓ\\u201107")
    ('Person 0', 'S-07')
    """
    if not text.isascii():
        visible = (character for character in text if unicodedata.category(character) != "Cf")
        text = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", "".join(visible)))
    return " ".join(text.split())


def is_missing(cell: str) -> bool:
    """Recognise a missing value."""
    return cell.strip().lower() in MISSING


def known(cells: Mapping[str, object]) -> Labels:
    """Type a published set's labels.

    Returns the labels that are not missing. All are numbers but `sex`, which is "F" or "M".

    >>> known({"sex": "female", "age": 31, "height": "/", "weight": float("nan")})
    {'sex': 'F', 'age': 31.0}
    """
    texts = {key: str(cell).strip().lower() for key, cell in cells.items()}
    values = {key: SEXES.get(text) if key == "sex" else _number(text) for key, text in texts.items()}
    return {key: value for key, value in values.items() if value is not None}


def _number(text: str) -> float | None:
    return None if is_missing(text) or not math.isfinite(value := float(text)) else value


def _heading(cell: object) -> str:
    return re.sub(r"\(.*", "", str(cell)).strip().lower()


def workbook_labels(file: Path, id_heading: str, headings: Mapping[str, str], sheet: int = 0) -> dict[int, Labels]:
    """Read the labels in a published set's workbook."""
    with blaming(str(file)):
        rows = pd.read_excel(file, sheet_name=sheet, header=None, dtype=object).to_numpy().tolist()
        wanted = [id_heading, *headings]
        top = next((i for i, row in enumerate(rows) if set(wanted) <= set(map(_heading, row))), None)
        if top is None:
            raise InputError(f"found no columns {', '.join(wanted)}; download the workbook again")
        titles = [_heading(cell) for cell in rows[top]]
        people = (dict(zip(titles, row, strict=True)) for row in rows[top + 1 :])
        return {
            int(person[id_heading]): known({label: person[title] for title, label in headings.items()})
            for person in people
            if pd.notna(person[id_heading])
        }


def labels_of(subject: int, table: Mapping[int, Labels]) -> Labels:
    """Look a subject up."""
    if subject not in table:
        raise InputError("the subject is not in the workbook")
    return dict(table[subject])
