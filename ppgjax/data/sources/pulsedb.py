"""PulseDB (Wang et al. 2023): ten-second segments of ECG, PPG and arterial pressure from MIMIC-III and VitalDB."""

import re
from pathlib import Path

import h5py
import numpy as np
from ml_collections import ConfigDict

from ppgjax.data.sources.base import Listed
from ppgjax.data.sources.files import Latest, Shelf, blaming, find, relative_name
from ppgjax.data.sources.labels import known
from ppgjax.data.windows import Labels
from ppgjax.errors import InputError
from ppgjax.io.recording import Recording

REMEDY = (
    "download PulseDB by the links at https://github.com/pulselabteam/PulseDB and set data.path to a subset file, "
    "or to a folder of subset files or of subject files"
)
FS = 125.0
CHANNELS = {"ecg": "ECG_F", "ppg": "PPG_F", "abp": "ABP_Raw"}  # In the order of a subset file's signals.
PERSON = {"age": "Age", "sex": "Gender", "height": "Height", "weight": "Weight"}
SUBSET_LABELS = {"sbp": "SBP", "dbp": "DBP", **PERSON}
SUBJECT_LABELS = {"sbp": "SegSBP", "dbp": "SegDBP", **PERSON}
# The two halves reuse each other's ids; subset files tell them apart by these endings.
HALVES = {"pulsedb_mimic": "_0", "pulsedb_vital": "_1"}
UNCHUNKED_BLOCK = 256
LARGEST_BLOCK = 4096  # 123 MB

Segment = tuple[dict[str, np.ndarray], str, Labels]


def _text(codes: np.ndarray) -> str:
    return codes.astype("<u2").tobytes().decode("utf-16-le").strip("\0 ")


class _Struct:
    """The fields of a MATLAB v7.3 struct, an element at a time."""

    def __init__(self, group: h5py.Group, labels: dict[str, str], others: list[str]) -> None:
        self._group = group
        self._labels = {label: field for label, field in labels.items() if field in group}
        self._fields = {field: group[field] for field in [*self._labels.values(), *others]}

    def element(self, field: str, position: int) -> np.ndarray:
        data = self._fields[field]
        if data.dtype == object:
            data = self._group[data[0, position]]
        elif self._group.name == "/Subset":
            return data[:, position]
        # An empty MATLAB array is stored as its dimensions, which would pass for values.
        return np.empty(0) if "MATLAB_empty" in data.attrs else data[()].ravel()

    def labels(self, position: int) -> Labels:
        values = {label: self.element(field, position) for label, field in self._labels.items()}
        return known({label: _text(x) if label == "sex" else x[0] for label, x in values.items() if x.size})


class _SubsetFile:
    """Segments of many subjects in one array, read in blocks: a compressed chunk may span thousands of segments."""

    def __init__(self, group: h5py.Group) -> None:
        signals = group["Signals"]
        if signals.ndim != 3 or signals.shape[1] != len(CHANNELS):
            raise InputError("Subset.Signals is not segments by 3 channels by samples")
        width = min(signals.chunks[-1], LARGEST_BLOCK) if signals.chunks else UNCHUNKED_BLOCK
        self.count, self._width = signals.shape[-1], width
        self._block = Latest[int, np.ndarray](lambda number: signals[:, :, number * width : (number + 1) * width])
        self._struct = _Struct(group, SUBSET_LABELS, ["Subject"])

    def segment(self, position: int) -> Segment:
        number, offset = divmod(position, self._width)
        signals = dict(zip(CHANNELS, self._block(number)[:, :, offset].T.copy(), strict=True))
        return signals, _text(self._struct.element("Subject", position)), self._struct.labels(position)


class _SubjectFile:
    """One subject's segments. With a single segment the fields hold values, not references."""

    def __init__(self, group: h5py.Group, ending: str) -> None:
        self.count = group["PPG_F"].size if group["PPG_F"].dtype == object else 1
        self._struct = _Struct(group, SUBJECT_LABELS, ["SubjectID", *CHANNELS.values()])
        self._ending = ending

    def segment(self, position: int) -> Segment:
        signals = {channel: self._struct.element(field, position) for channel, field in CHANNELS.items()}
        subject = _text(self._struct.element("SubjectID", position))
        return signals, subject and subject + self._ending, self._struct.labels(position)


def _open(file: Path) -> _SubsetFile | _SubjectFile:
    """h5py closes the file when the last of its objects is dropped."""
    root = h5py.File(file)
    if "Subset" in root:
        return _SubsetFile(root["Subset"])
    if "Subj_Wins" in root:
        halves = (ending for folder in file.parents for half, ending in HALVES.items() if half in folder.name.lower())
        return _SubjectFile(root["Subj_Wins"], next(halves, ""))
    raise InputError("not a PulseDB file, which holds Subset or Subj_Wins")


class PulseDb(Listed):
    """A record is a segment. The set's Info files hold no signals and are passed over."""

    def __init__(self, config: ConfigDict) -> None:
        self.files = find(config.path, r"(?!.*_info\.mat).*\.mat", "subset or subject .mat files", REMEDY)
        names = [file.stem.lower() for file in self.files]
        if any("subset" in name for name in names) and any(re.fullmatch(r"p\d{6}", name) for name in names):
            raise InputError(f"{config.path} holds subject files and the subsets copied from them; choose one folder")
        self.repeats_people = any("calbased" in name for name in names)
        self._names = {file: relative_name(file.with_suffix(""), config.path) for file in self.files}
        self.records = Shelf(self.files, lambda file: _open(file).count)
        self._opened = Latest(_open)

    def read(self, index: int) -> Recording:
        file, position = self.records[index]
        name = f"{self._names[file]}/{position:06}"
        with blaming(name):
            signals, subject, labels = self._opened(file).segment(position)
            if not subject:
                raise InputError("the segment has no subject")
            return Recording(signals, FS, name, subject, labels, pressures_given=True)
