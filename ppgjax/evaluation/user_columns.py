"""Columns of a user's table, such as a site or a skin type, matched to the test examples."""

import contextlib
import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from ppgjax.data.download import folders
from ppgjax.data.sources import open_source
from ppgjax.data.sources.label_table import find_table, named_table
from ppgjax.data.sources.labels import is_missing
from ppgjax.data.sources.subject_ids import one_spelling, subject_id
from ppgjax.errors import InputError
from ppgjax.io.readers import cells
from ppgjax.io.readers.tables import read_table

log = logging.getLogger(__name__)

# The headings under which a table may name each column of the test examples. The finer comes first.
KEYS = {"record": r"record|file([ _]?name)?", "subject": r"subject([ _]?id)?"}


def with_columns(
    test: pd.DataFrame, names: Sequence[str], file: Path | None, config: Mapping[str, Any]
) -> pd.DataFrame:
    """Give the test examples the columns that they are to be grouped by, with NaN where the table says nothing.

    A column that `test` has already is kept, since it may be a reference. Without a `file`, the data set's own table
    is used.
    """
    wanted = [name for name in names if name not in test]
    if not wanted:
        return test
    data = config.get("data", {})
    if not file and data.get("name") in ("ppg_bp", "hb_ppg"):
        file, table = Path(data["name"]), _own_labels(data)
    else:
        table = read_table(file := file or _own_table(data, wanted[0]))
    key, heading = _key(table, test, file)
    headings = {str(each).lower(): each for each in table}
    table_keys = _as_in_run(table[heading], key, test)
    if absent := test.subject[~test[key].isin(table_keys)].nunique():
        log.warning("%s lacks examples of %d test subjects, which are grouped as unknown", file, absent)
    found = {}
    for name in wanted:
        if name.lower() not in headings:
            raise InputError(f"{file} has no column {name!r}; choose from {', '.join(table)}")
        values = _typed(table[headings[name.lower()]])
        pairs = pd.DataFrame({"key": table_keys, "value": values}).dropna().drop_duplicates()
        pairs = pairs[pairs.key.isin(test[key])]
        if (twice := pairs.key.duplicated()).any():
            raise InputError(f"{file} gives the {key} {pairs.key[twice].iloc[0]} two values of {name}; keep one")
        found[name] = test[key].map(pairs.set_index("key").value)
    return test.assign(**found)


def _own_labels(data: Mapping[str, Any]) -> pd.DataFrame:
    """The labels that a small published set gives its records, such as PPG-BP's diagnoses, as a table of text."""
    source, rows = open_source(ConfigDict({**data, "path": folders.found_again(data["name"], data["path"])})), []
    for index in range(len(source)):
        with contextlib.suppress(InputError):  # A record that cannot be read gave no test example.
            recording = source.read(index)
            rows.append({"record": recording.name} | {name: str(x) for name, x in recording.labels.items()})
    return pd.DataFrame(rows).fillna("")


def _own_table(data: Mapping[str, Any], column: str) -> Path:
    root = Path(data.get("path", ""))
    if data.get("name") not in ("folder", "wfdb") or not root.exists():
        raise InputError(f"the test examples have no column {column!r}; give a --table with it and a column subject")
    if data.get("table"):
        return named_table(root, data["table"])
    return find_table(root) if root.is_dir() else root


def _key(table: pd.DataFrame, test: pd.DataFrame, file: Path) -> tuple[str, str]:
    """The column of the test examples that the table names them by, and its heading there."""
    for key, pattern in KEYS.items():
        for heading in table:
            if re.fullmatch(pattern, heading.lower()) and test[key].isin(_as_in_run(table[heading], key, test)).any():
                return key, heading
    example = test.iloc[0]
    raise InputError(
        f"{file} names no test example; give it a column subject with ids such as {example.subject!r}, or a column "
        f"record with names such as {example.record!r}"
    )


def _as_in_run(names: pd.Series, key: str, test: pd.DataFrame) -> pd.Series:
    """Records' or subjects' names, spelt as the test examples have them."""
    if key == "record":
        return names.str.replace("\\", "/")
    ids, known = names.map(subject_id), set(test.subject)
    return ids.where(ids.isin(known), ids.map(one_spelling([*sorted(known), *ids])))


def _typed(column: pd.Series) -> pd.Series:
    """Numbers if the column holds no word, and else text. Among numbers, an error such as #DIV/0! is missing too."""
    filled = column[~column.map(is_missing)]
    numbers = pd.Series(cells.numbers(filled.tolist()), filled.index)
    are_numbers = (np.isfinite(numbers) | filled.map(cells.is_missing)).all() and numbers.notna().any()
    return (numbers if are_numbers else filled).reindex(column.index)
