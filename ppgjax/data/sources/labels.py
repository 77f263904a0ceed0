"""Labels from cells of text, and from the workbooks that come with published sets."""

import math
from collections.abc import Iterable, Mapping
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


def workbook_rows(file: Path, id_heading: str, headings: Iterable[str], sheet: int = 0) -> dict[int, dict[str, str]]:
    """Each subject's cells in a published set's workbook, by their headings in lower case and without units."""
    with blaming(str(file)):
        rows = pd.read_excel(file, sheet_name=sheet, header=None, dtype=str).fillna("").to_numpy().tolist()
        wanted = [id_heading, *headings]
        for top, row in enumerate(rows, 1):
            titles = [cell.partition("(")[0].strip().lower() for cell in row]
            if set(wanted) <= set(titles):
                people = (dict(zip(titles, cells, strict=True)) for cells in rows[top:])
                return {int(float(person[id_heading])): person for person in people if person[id_heading]}
        raise InputError(f"found no columns {', '.join(wanted)}; download the workbook again")


def labels_of(subject: int, rows: Mapping[int, Mapping[str, str]], headings: Mapping[str, str]) -> Labels:
    """A subject's labels, from `workbook_rows`. `headings` gives each column's label."""
    if subject not in rows:
        raise InputError("the subject is not in the workbook")
    return known({label: rows[subject][title] for title, label in headings.items()})


def are_swapped(labels: Mapping[str, object]) -> bool:
    sbp, dbp = labels.get("sbp"), labels.get("dbp")
    return isinstance(sbp, Real) and isinstance(dbp, Real) and sbp <= dbp


def without_pressures(recording: Recording) -> Recording:
    return replace(recording, labels={name: x for name, x in recording.labels.items() if name not in ("sbp", "dbp")})
