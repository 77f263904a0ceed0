"""The Real-World PPG set (Siam et al. 2019): six-second signals from 35 people aged 10 to 75."""

from pathlib import Path

import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from ppgjax.data.sources.base import Listed
from ppgjax.data.sources.files import Latest, Shelf, blaming, find, refuse_copies
from ppgjax.data.sources.labels import labels_of, workbook_rows
from ppgjax.errors import InputError
from ppgjax.io.recording import Recording

REMEDY = "run `ppgjax download real_world_ppg`, or set data.path to the folder of train8.xlsx and test8.xlsx"
FS = 50.0
SAMPLES = 300


def _count(file: Path) -> int:
    return pd.read_excel(file, header=None, nrows=1).shape[1]


def _load(file: Path) -> np.ndarray:
    """A row for each signal: its serial number, its samples and its subject."""
    cells = pd.read_excel(file, header=None).apply(pd.to_numeric, errors="coerce")
    if len(cells) != SAMPLES + 2:
        raise InputError(f"the sheet's columns are not a serial number, {SAMPLES} samples and a subject")
    return cells.to_numpy(np.float64).T


class RealWorldPpg(Listed):
    """Both workbooks as one set, since the same people are in both. The pulses are stored upside down."""

    def __init__(self, config: ConfigDict) -> None:
        workbooks = find(config.path, r"(train|test)8\.xlsx", "train8.xlsx or test8.xlsx", REMEDY)
        refuse_copies(workbooks)
        ages = next((file for file in workbooks if file.stem.lower() == "train8"), workbooks[0].with_stem("train8"))
        if not ages.is_file():
            raise InputError(f"the ages are in train8.xlsx, which is not in {ages.parent}; {REMEDY}")
        self._people = workbook_rows(ages, "id", ["age"], sheet=1)
        self.records = Shelf(workbooks, _count)
        self._signals = Latest(_load)
        self.files = sorted({*workbooks, ages})

    def read(self, index: int) -> Recording:
        file, position = self.records[index]
        name = f"{file.stem}/{position + 1:04}"
        with blaming(name):
            column = self._signals(file)[position]
            if not column[-1].is_integer():
                raise InputError("the signal has no subject")
            subject = int(column[-1])
            labels = labels_of(subject, self._people, {"age": "age"})
            return Recording({"ppg": -column[1:-1]}, FS, name, str(subject), labels, inverted=True)
