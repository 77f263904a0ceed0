"""Any folder of WFDB records, such as PhysioNet's."""

from dataclasses import replace
from pathlib import Path

from ml_collections import ConfigDict

from ppgjax.data.sources.base import Listed
from ppgjax.data.sources.files import blaming, find, locate, relative_name
from ppgjax.data.sources.people import identify, people_table
from ppgjax.errors import InputError
from ppgjax.io.readers import read
from ppgjax.io.readers.records import numerics_file, wfdb_pieces
from ppgjax.io.readers.wfdb_headers import header_text
from ppgjax.io.recording import Recording

REMEDY = "set data.path to a folder of WFDB records, such as `ppgjax download cinc2015` gives"
READER_OPTIONS = ("fs", "ppg", "ecg", "abp", "polarity")


def read_as_configured(file: Path, config: ConfigDict, fs: float = 0.0, piece: int | None = None) -> Recording:
    """Read one file with a config's options.

    `fs` is a rate in Hz that overrules the config's, or 0. `piece` picks one of a long WFDB record's pieces.
    """
    ppg, ecg, abp = (config[channel] or None for channel in ("ppg", "ecg", "abp"))
    return read(file, float(fs or config.fs) or None, ppg=ppg, ecg=ecg, abp=abp, polarity=config.polarity, piece=piece)


def _mentions(header: Path) -> list[Path]:
    """The existing segment headers or signal files that a header names. A damaged one must not raise here."""
    try:
        lines = [line.split() for line in header_text(header).splitlines()]
        names = [words[0] for words in lines if words and not words[0].startswith("#")]
        ending = ".hea" if names and "/" in names[0] else ""
        files = (header.parent / (name + ending) for name in dict.fromkeys(names[1:]))
        return [file for file in files if file != header and file.is_file()]
    except (OSError, InputError):
        return []


def record_files(header: Path) -> list[Path]:
    """List a record's header, its segments' headers and its signal files."""
    parts = _mentions(header)
    return [header, *parts, *(file for part in parts if part.suffix == ".hea" for file in _mentions(part))]


def numerics_files(header: Path) -> list[Path]:
    """List the files beside a MIMIC record that hold its cuff readings."""
    numerics = numerics_file(header)
    return [] if not numerics else record_files(numerics) if numerics.suffix == ".hea" else [numerics]


class Wfdb(Listed):
    """A record is a header that no other lists as a segment. One that is too long to read whole comes in pieces."""

    options = ("path", "table", *READER_OPTIONS)
    ids_guessed = True

    def __init__(self, config: ConfigDict) -> None:
        headers = find(config.path, r".*\.hea", "WFDB headers (.hea)", REMEDY)
        parts = {file for header in headers for file in record_files(header)[1:]}
        # A layout only lists the signals of a record's segments.
        records = [header for header in headers if header not in parts and not header.stem.endswith("_layout")]
        if not records:
            raise InputError(f"found no WFDB record with samples in {config.path}; {REMEDY}")
        self.records = [(header, piece) for header in records for piece in wfdb_pieces(header) or (None,)]
        self._config = config
        self._names = {header: relative_name(header.with_suffix(""), config.path) for header in records}
        self.files = sorted(file for file in {*headers, *parts} if file.is_file())
        table = people_table(root := locate(config.path, REMEDY), config.table)
        numerics = [file for header in records for file in numerics_files(header)]
        self.tables = [table, *numerics] if table else numerics
        self._people = identify(list(self._names.values()), root, table)

    def read(self, index: int) -> Recording:
        header, piece = self.records[index]
        subject, labels = self._people[record := self._names[header]]
        with blaming(name := record if piece is None else f"{record}/{piece:03}", header):
            recording = read_as_configured(header, self._config, piece=piece)
            return replace(recording, name=name, subject=subject, labels={**recording.labels, **labels})
