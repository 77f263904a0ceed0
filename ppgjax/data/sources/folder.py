"""A user's own recordings, listed in a table of file, subject and labels."""

import math
import os
import unicodedata
from dataclasses import replace
from pathlib import Path

from ml_collections import ConfigDict

from ppgjax.data.sources.base import Listed
from ppgjax.data.sources.files import blaming, locate
from ppgjax.data.sources.label_table import Cuff, Row, find_table, named_table, read_rows
from ppgjax.data.sources.wfdb import READER_OPTIONS, numerics_files, read_as_configured, record_files
from ppgjax.errors import InputError
from ppgjax.io.cuff import read_cuff
from ppgjax.io.readers.devices.bids import sidecars_of
from ppgjax.io.recording import Recording

REMEDY = "set data.path to a folder of your recordings and a labels.csv with columns file, subject and your labels"


def _resolve(name: str, folders: list[Path]) -> Path | None:
    """The file that a cell names. A WFDB record may be named without `.hea`, and macOS stores accents apart."""
    spellings = (name, f"{name}.hea", unicodedata.normalize("NFD", name))
    guesses = (folder / spelling for folder in folders for spelling in spellings)
    return next((Path(os.path.normpath(file)) for file in guesses if name and os.path.isfile(file)), None)


def _with_companions(file: Path) -> list[Path]:
    if (header := file.with_suffix(".hea")).is_file():
        return [file, *record_files(header)]
    return [file, *sidecars_of(file)] if "_physio.tsv" in file.name else [file]


class Folder(Listed):
    """A record is a row of the table, named by its `file` cell."""

    options = ("path", "table", *READER_OPTIONS)

    def __init__(self, config: ConfigDict) -> None:
        root = locate(config.path, REMEDY)
        table = named_table(root, config.table) if config.table else find_table(root) if root.is_dir() else root
        self._config, self.records = config, read_rows(table)
        self._paths = [_resolve(row.file, [table.parent, root]) for row in self.records]
        self._listings: dict[Path, list[int]] = {}
        for index, path in enumerate(self._paths):
            if path:
                self._listings.setdefault(path, []).append(index)
        if not self._listings:
            example = f", such as {self.records[0].file!r}," if self.records else ""
            raise InputError(f"no file that {table.name} lists{example} exists; give paths from {table.parent}")
        named = {row.cuff.table for row in self.records if row.cuff}
        self._cuffs = {name: path for name in named if (path := _resolve(name, [table.parent, root]))}
        recorded = (file for path in self._listings for file in _with_companions(path))
        self.files = sorted({table, *recorded, *self._cuffs.values()})
        self.tables = [file for path in self._listings for file in numerics_files(path.with_suffix(".hea"))]

    def read(self, index: int) -> Recording:
        index = range(len(self))[index]
        row, path = self.records[index], self._paths[index]
        name = row.file or f"entry {index + 1}"
        with blaming(name, path):
            if path is None:
                raise InputError("the file does not exist" if row.file else "the table gives no file")
            self._check(row, index, self._listings[path])
            recording = read_as_configured(path, self._config, row.fs)
            if row.cuff:
                recording = self._with_cuff(recording, row.cuff)
            return replace(recording, name=name, subject=row.subject, labels={**recording.labels, **row.labels})

    def _with_cuff(self, recording: Recording, cuff: Cuff) -> Recording:
        """The readings of a row's table, in place of any that the file holds."""
        if not (path := self._cuffs.get(cuff.table)):
            raise InputError("its cuff table does not exist")
        try:
            readings = read_cuff(path, recording.seconds, cuff.start or recording.start, cuff.columns or None)
        except InputError as error:
            reason = str(error).replace(str(path), "its cuff table").replace("--start", "the column start")
            raise InputError(reason.replace("--cuff-columns", "the column cuff_columns")) from error
        return replace(recording, cuff=readings)

    def _check(self, row: Row, index: int, listings: list[int]) -> None:
        if not row.subject:
            raise InputError("the table gives no subject")
        if math.isnan(row.fs):
            raise InputError("the table's fs is not a positive number of Hz")
        if any(replace(self.records[other], file=row.file) != row for other in listings):
            raise InputError("the table lists the file more than once, with different values")
        if index != listings[0]:
            raise InputError("the row repeats an earlier one")
