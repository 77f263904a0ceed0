"""Labels from cells of text, and from the workbooks that come with published sets."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path

import pandas as pd

from ppgjax.data.sources.files import blaming
from ppgjax.data.windows import Labels
from ppgjax.errors import InputError
from ppgjax.io.recording import Recording

SWAPPED = "SBP at or below DBP"
MISSING = {"", "n/a", "n.a.", "na", "nan", "null", "#n/a", "-", "--", "–", "—", "/", "?", "."}
SEXES = {"f": "F", "female": "F", "woman": "F", "m": "M", "male": "M", "man": "M"}


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def known(cells: Mapping[str, object]) -> Labels:
    """Those of a published set's labels that are not missing. All are numbers but `sex`, which is "F" or "M".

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
    """Read the labels in a published set's workbook, by subject. `headings` gives each column's label."""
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
    if subject not in table:
        raise InputError("the subject is not in the workbook")
    return dict(table[subject])


def are_swapped(labels: Mapping[str, object]) -> bool:
    sbp, dbp = labels.get("sbp"), labels.get("dbp")
    return isinstance(sbp, Real) and isinstance(dbp, Real) and sbp <= dbp


def without_pressures(recording: Recording) -> Recording:
    return replace(recording, labels={name: x for name, x in recording.labels.items() if name not in ("sbp", "dbp")})
