"""Read a recording as a device or a person saved it.

A format's or a device's reader lists the file's channels; `assembly` picks the signals and puts them on one clock.
"""

import logging
import os

import numpy as np

from ppgjax.errors import InputError, choose
from ppgjax.io.gaps import Stored
from ppgjax.io.readers import arrays, columns, dates, devices, edf, files, mending, records, sampling
from ppgjax.io.readers.assembly import assemble
from ppgjax.io.readers.contents import Channel, Notes
from ppgjax.io.readers.devices import vital
from ppgjax.io.readers.roles import Choices
from ppgjax.io.recording import Recording
from ppgjax.signal import camera, quality
from ppgjax.signal.faults import overflows

POLARITIES = ("auto", "upright", "inverted")
METHODS = ("auto", *camera.METHODS)
VIDEO_SUFFIXES = (".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm", ".mpg", ".mpeg", ".mts", ".3gp", ".wmv", ".flv")
UNCLEAR_POLARITY = "It is unclear which way up the PPG is, so it was left as stored; --polarity settles that."
_POLARITY_MINUTES = 6
_FEWEST_WRAPS = 4  # One pair of jumps may be a glitch.
_READERS = {
    "text": columns.read_text,
    "xlsx": columns.read_workbook,
    "npy": arrays.read_npy,
    "npz": arrays.read_npz,
    "mat": arrays.read_mat,
    "hdf5": arrays.read_hdf5,
    "edf": edf.read_edf,
    "bdf": edf.read_edf,
    "vital": vital.read,
}


def read(
    path: str | os.PathLike[str],
    fs: int | float | None = None,
    *,
    ppg: str | int | None = None,
    ecg: str | int | None = None,
    abp: str | int | None = None,
    polarity: str = "auto",
    method: str = "auto",
    piece: int | None = None,
) -> Recording:
    """Read a PPG, and any ECG and arterial pressure beside it.

    Args:
        path: A local file: CSV, TSV or other text (also gzipped), xlsx, MAT, HDF5, NPY, NPZ, EDF, a WFDB record, a
            device's own format, or a video of a face.
        fs: Sampling rate in Hz, for a file that does not state it. It overrules the file, with a warning.
        ppg: The channel's name, or its number from 1, where it cannot be told or another is wanted.
        ecg: Likewise.
        abp: Likewise.
        polarity: How the PPG is stored: "upright", "inverted", or "auto" to turn it over on clear evidence.
        method: How a video's colours become a pulse: "pos", "chrom", "green", or "auto" for the clearest.
        piece: For a WFDB record that is too long to read whole: which 2**23 frames to read, from 0.

    Returns:
        The signals at the PPG's rate, NaN in their gaps, with the file's own `cuff` readings and its `start`. Its
        `notes` say how the file was understood.

    Raises:
        InputError: If the file is unreadable, ambiguous or too large. The message names the remedy.
    """
    choose(dict.fromkeys(POLARITIES), polarity, "polarity")
    choose(dict.fromkeys(METHODS), method, "method")
    choices = {"ppg": ppg, "ecg": ecg, "abp": abp}
    with files.blamed_on(path):
        if fs is not None:
            fs = float(fs)
            sampling.check_rate(fs, "--fs")
        file = files.local(path)
        notes = Notes(file.name)
        if file.suffix.lower() in VIDEO_SUFFIXES:
            if given := [name for name, value in ({"fs": fs} | choices).items() if value is not None]:
                raise InputError(f"a video has its own clock and no channels to choose from; leave out --{given[0]}")
            try:
                from ppgjax.io.face.video import read_video
            except ModuleNotFoundError as error:
                raise InputError(f"a video needs {error.name}; install it with pip install 'ppgjax[video]'") from None
            return read_video(file, method, polarity == "inverted", notes)
        header = records.wfdb_header(file)
        if piece is not None and not header:
            raise InputError("only a WFDB record is read in pieces; leave out `piece`")
        if header:
            channels = records.read_wfdb(header, notes, piece) + records.cuff_channels(header, piece, notes)
        else:
            found = files.format_of(file)
            channels = (devices.reader_of(file) or _READERS[found])(file, notes)
        return from_channels(channels, header.stem if header else file.name, fs, choices, polarity, notes)


def from_channels(
    channels: list[Channel], name: str, fs: float | None, choices: Choices, polarity: str, notes: Notes
) -> Recording:
    """Make a recording of the channels that a format's reader has listed. The options are those of `read`."""
    stored, grid, joins, cuff = assemble(channels, fs, choices, notes)
    fs = grid.fs
    (signals, skips), dropped = mending.mended(stored, fs, notes)
    if len(wraps := overflows(signals["ppg"], fs)) >= _FEWEST_WRAPS:
        notes.warn(
            f"The PPG overflows its range and wraps round, {len(wraps):,} times from "
            f"{skips.true(wraps[0]) / fs:,.1f} s on; those windows count as clipped."
        )
    if inverted := _is_inverted(signals["ppg"], fs, polarity, notes):
        signals = {**signals, "ppg": -signals["ppg"]}
    cuff[:, 0] -= dropped / fs
    return Recording(
        Stored(signals, skips).for_recording(),
        fs,
        name,
        joins=tuple(join - dropped for join in joins if join > dropped),
        inverted=inverted,
        notes=notes.sentences(),
        warnings=notes.sentences(logging.WARNING),
        start=dates.later(grid.start, dropped / fs),
        cuff=cuff,
    )


def _is_inverted(ppg: np.ndarray, fs: float, polarity: str, notes: Notes) -> bool:
    if polarity != "auto":
        notes.add(f"The PPG was taken to be {polarity}, as asked.")
        return polarity == "inverted"
    orientation = _orientation(ppg, fs)
    if orientation < 0:
        notes.add("The shape of its pulses shows the PPG to be upside down, so it was turned over.")
    if orientation == 0:
        notes.tell(UNCLEAR_POLARITY)
    return orientation < 0


def _orientation(ppg: np.ndarray, fs: float) -> int:
    """As `quality.orientation`. A long recording is first judged on a few minutes, which is nearly always enough."""
    minute = round(60 * fs)
    if len(ppg) < 2 * _POLARITY_MINUTES * minute:
        return quality.orientation(ppg, fs)
    starts = np.linspace(0, len(ppg) - minute, _POLARITY_MINUTES).astype(int)
    minutes = np.concatenate([np.append(ppg[start : start + minute], np.full(round(fs), np.nan)) for start in starts])
    return quality.orientation(minutes, fs) or quality.orientation(ppg, fs)
