"""The cuff in the numerics beside a MIMIC record: `<record>n.csv.gz` in IV, and `<record>n` in II and III."""

import datetime
from dataclasses import replace
from pathlib import Path

import numpy as np

from ppgjax.errors import InputError
from ppgjax.io.readers import dates, files, nibp, records
from ppgjax.io.readers.contents import Channel, Notes
from ppgjax.io.readers.wfdb_headers import Header, read_header


def numerics_file(header: Path) -> Path | None:
    """The table or the header of a record's numerics, if it has any."""
    paths = (header.with_name(f"{header.stem}n{ending}") for ending in (".csv.gz", ".csv", ".hea"))
    return next((path for path in paths if path.is_file()), None)


def cuff_channels(header: Path, piece: int | None, notes: Notes) -> list[Channel]:
    """The channels of a record's cuff, on a clock that counts seconds from the start of the piece."""
    if not (path := numerics_file(header)):
        return []
    record = read_header(header)
    before = (piece or 0) * records.PIECE_FRAMES / (record.fs or np.nan)
    try:
        with files.blamed_on(path.name):
            times, channels = _from_record(path, record, notes) if path.suffix == ".hea" else _from_table(path, record)
    except InputError as error:
        notes.warn(f"The cuff was left out: {error}.")
        return []
    clock = Channel("time", 0, lambda: times - before, "s")
    return [replace(channel, clock=clock) for channel in channels]


def _from_table(path: Path, record: Header) -> tuple[np.ndarray, list[Channel]]:
    """A row comes whenever the monitor sends any number. Its time counts ticks of the record's counter."""
    import pandas as pd  # Slow to load, and most records have no numerics.

    files.format_of(path)  # Checks its size.
    with files.open_bytes(path) as stream:
        table = pd.read_csv(stream, usecols=lambda name: name == "time" or nibp.is_cuff(name), dtype=float)
    times = (table.pop("time").to_numpy() - record.first_tick) / record.ticks_per_second
    return times, [Channel(name, 0, table[name].to_numpy) for name in table]


def _from_record(path: Path, record: Header, notes: Notes) -> tuple[np.ndarray, list[Channel]]:
    channels = [c for c in records.read_wfdb(path, Notes(notes.file, is_held=True)) if nibp.is_cuff(c.name) and c.fs]
    if not channels:
        return np.zeros(0), []
    values = [channel.values for channel in channels]  # Now, so that a damaged file costs only the cuff.
    times = channels[0].skips.true(np.arange(len(values[0]))) / channels[0].fs
    listed = [Channel(c.name, 0, x.copy, c.unit) for c, x in zip(channels, values, strict=True)]
    return times + _seconds_between(record.start, read_header(path).start), listed


def _seconds_between(first: dates.Moment | None, second: dates.Moment | None) -> float:
    """Numerics may start before or after their waves. Without dates, they start within half a day."""
    if first is None or second is None:
        return 0.0
    if isinstance(first, datetime.datetime) and isinstance(second, datetime.datetime):
        return (second - first).total_seconds()
    a, b = (3600 * x.hour + 60 * x.minute + x.second + x.microsecond / 1e6 for x in (first, second))
    return (b - a + dates.DAY_SECONDS / 2) % dates.DAY_SECONDS - dates.DAY_SECONDS / 2
