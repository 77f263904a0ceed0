"""The UCI cuff-less blood pressure set (Kachuee et al. 2015): PPG, arterial pressure and ECG from MIMIC-II."""

import math
import re
from pathlib import Path

import h5py
import numpy as np
import scipy
from ml_collections import ConfigDict

from ppgjax.data.sources.base import Listed
from ppgjax.data.sources.files import Latest, Shelf, blaming, find, refuse_copies
from ppgjax.errors import InputError
from ppgjax.io.recording import Recording

REMEDY = "run `ppgjax download uci`, or set data.path to the folder of the set's parts"
FS = 125.0
CHANNELS = ("ppg", "abp", "ecg")
BLOCK_SAMPLES = 1000
RECORDS_PER_SUBJECT = 50
FEWEST_SUBJECTS = 10
VARIABLE = re.compile(r"p|part_?\d+", re.I)


def part_name(file: Path) -> str:
    """Name a part of the set.

    >>> part_name(Path("Part_3.mat"))
    'part03'
    """
    return re.sub(r"_?(\d+)", lambda number: number[1].zfill(2), file.stem.lower())


def _variable(names: list[str]) -> str:
    matches = [name for name in names if VARIABLE.fullmatch(name)]
    if len(matches) != 1:
        raise InputError("not a UCI part, which holds one cell array named Part_N or p")
    return matches[0]


def _count(file: Path) -> int:
    if h5py.is_hdf5(file):
        with h5py.File(file) as part:
            return part[_variable(list(part))].size
    cells = {name: shape for name, shape, kind in scipy.io.whosmat(file) if kind == "cell"}
    return math.prod(cells[_variable(list(cells))])


def _load_v5(file: Path) -> np.ndarray:
    """All of a part's records: this format cannot be read a record at a time."""
    variables = scipy.io.loadmat(file)
    return variables[_variable(list(variables))].ravel(order="F")


class Uci(Listed):
    """Parts in MATLAB v7.3 (UCI) or v5 (Kaggle). With no patient ids, a run of records stands for a subject."""

    neighbours_related = True

    def __init__(self, config: ConfigDict) -> None:
        self.files = find(config.path, r".*\.mat", ".mat parts", REMEDY)
        self.files = [file for file in self.files if part_name(file).startswith("part")] or self.files
        refuse_copies(self.files, part_name)
        self.records = Shelf(self.files, _count)
        self._run = min(RECORDS_PER_SUBJECT, max(1, round(len(self) / FEWEST_SUBJECTS)))
        self._digits = max(4, len(str(max(self.records.counts.values()))))
        self._cells = Latest(_load_v5)

    def read(self, index: int) -> Recording:
        file, position = self.records[index]
        name = f"{part_name(file)}/{position:0{self._digits}}"
        subject = f"{part_name(file)}-{position - position % self._run:0{self._digits}}"
        with blaming(name):
            rows = self._rows(file, position)
            if rows.ndim != 2 or len(rows) != len(CHANNELS) or not rows.size:
                raise InputError("the record is not three rows of PPG, ABP and ECG")
            signals = dict(zip(CHANNELS, np.array(rows, order="C"), strict=True))
            return Recording(signals, FS, name, subject, joins=tuple(range(0, rows.shape[1], BLOCK_SAMPLES))[1:])

    def _rows(self, file: Path, position: int) -> np.ndarray:
        if not h5py.is_hdf5(file):
            return self._cells(file)[position]
        with h5py.File(file) as part:
            references = part[_variable(list(part))]
            return part[references[np.unravel_index(position, references.shape)]][()].T
