"""VitalDB (Lee et al. 2022): PPG, arterial pressure and ECG through 6,388 operations, as PhysioNet publishes it."""

import contextlib
import os
import re
from dataclasses import replace
from pathlib import Path

from ml_collections import ConfigDict

from ppgjax.data.digests import digest, files_digest
from ppgjax.data.sources.base import Listed
from ppgjax.data.sources.files import blaming, find, locate, refuse_copies, walk
from ppgjax.data.sources.label_table import named_table, read_rows
from ppgjax.data.windows import Labels
from ppgjax.errors import InputError
from ppgjax.io.readers import from_channels
from ppgjax.io.readers.contents import Notes
from ppgjax.io.readers.devices import vital
from ppgjax.io.recording import Recording

REMEDY = "run `ppgjax download vitaldb`, or set data.path to the folder of vital_files and clinical_data.csv"
TABLE = "clinical_data.csv"
DEMOGRAPHICS = ("age", "sex", "height", "weight")
# The femoral line stands in where the usual arterial line is absent or dead.
TRACKS = {"ppg": ["SNUADC/PLETH"], "ecg": ["SNUADC/ECG_II"], "abp": ["SNUADC/ART", "SNUADC/FEM"]}


class VitalDb(Listed):
    """A record is a case, named as its file. Its subject is the table's `subjectid`, who may have several cases."""

    options = ("path", "table", "ppg", "ecg", "abp")
    slow_to_read = True

    def __init__(self, config: ConfigDict) -> None:
        root = locate(config.path, REMEDY)
        _refuse_wfdb(root)
        self.records = find(config.path, r"(case)?\d+\.vital", "cases such as vital_files/0001.vital", REMEDY)
        refuse_copies(self.records, _case_number)
        table = _table(root, self.records[0], config.table)
        self._people = _people(table)
        if not any(_case_number(case) in self._people for case in self.records):
            raise InputError(f"{table.name} lists none of the cases, such as {self.records[0].name}; {REMEDY}")
        self._choices = {role: config[role] or None for role in TRACKS}
        self.files = [*self.records, table]
        self.identity = digest([_checksum(case) for case in self.records], files_digest([table]))

    def read(self, index: int) -> Recording:
        case = self.records[index]
        tracks = {role: [choice] if (choice := self._choices[role]) else usual for role, usual in TRACKS.items()}
        with blaming(case.stem, case):
            if _case_number(case) not in self._people:
                raise InputError("the table gives the case no subject")
            notes = Notes(case.name, is_held=True)  # Thousands of cases would flood the log. The report counts them.
            channels = vital.read(case, notes, [track for listed in tracks.values() for track in listed])
            if not any(channel.name.endswith(tracks["ppg"][0]) for channel in channels):
                raise InputError(f"the case has no track {tracks['ppg'][0]}")
            recording = from_channels(channels, case.stem, None, self._choices, "upright", notes)
        subject, labels = self._people[_case_number(case)]
        return replace(recording, subject=subject, labels=dict(labels))


def _refuse_wfdb(root: Path) -> None:
    endings = {file.suffix.lower() for file in (walk(root) if root.is_dir() else [root])}
    if ".hea" in endings and ".vital" not in endings:
        raise InputError(
            f"{root} holds WFDB records and no .vital files; read it with data.name=wfdb, "
            "which takes people and demographics from a table such as subjects.csv"
        )


def _case_number(case: Path) -> int:
    return int(re.sub(r"\D", "", case.stem))


def _table(root: Path, case: Path, named: str) -> Path:
    if named:
        return named_table(root if root.is_dir() else root.parent, named)
    for folder in (case.parent, case.parent.parent, root):
        if (folder / TABLE).is_file():
            return folder / TABLE
    raise InputError(f"found no {TABLE}, which says whose each case is; put it beside them, or set data.table")


def _people(table: Path) -> dict[int, tuple[str, Labels]]:
    """Each case's subject and demographics, by its number."""
    people: dict[int, tuple[str, Labels]] = {}
    for row in read_rows(table, {"caseid": "file"}, only=DEMOGRAPHICS):
        case, subject = row.file.removesuffix(".0"), row.subject.removesuffix(".0")  # As pandas may save them.
        if case.isdecimal() and subject:
            person = subject, row.labels
            if people.setdefault(int(case), person) != person:
                raise InputError(f"{table.name} lists case {case} twice, with different values; keep one row")
    return people


def _checksum(case: Path) -> tuple[str, int, str]:
    """A gzip file ends with a checksum of its contents, so the cache's key needs no pass over 6,388 whole files."""
    with contextlib.suppress(OSError), case.open("rb") as stream:
        before_trailer = stream.seek(-8, os.SEEK_END)
        return case.name, before_trailer, stream.read().hex()
    return case.name, 0, ""  # It is skipped and counted when its turn comes.
