"""Biopac's AcqKnowledge files (.acq), through bioread."""

import functools
import struct
from pathlib import Path

from ppgjax.errors import InputError
from ppgjax.io.readers import files, limits
from ppgjax.io.readers.contents import Channel, Notes
from ppgjax.io.readers.devices.libraries import library


def recognises(opening: files.Opening) -> bool:
    """Check for a plausible revision, header length and channel count, since the format has no signature."""
    fields = (struct.unpack(f"{order}2xiih", opening.head[:12].ljust(12)) for order in "<>")
    return any(30 <= revision < 256 and 12 < length < 2**20 and count > 0 for revision, length, count in fields)


def read(path: Path, notes: Notes) -> list[Channel]:
    with library("bioread", notes) as bioread, files.open_bytes(path) as stream:
        if (headers := bioread.read_headers(stream)) is None:
            raise InputError("its AcqKnowledge headers are damaged or cut short; save it again, or as text")
        limits.check(len(headers.channels), limits.MAX_CHANNELS, "channels")
        limits.check(max(c.point_count for c in headers.channels), limits.MAX_SAMPLES, "samples in a channel")
        limits.check_unpacked(sum(c.data_length for c in headers.channels), path.stat().st_size)
        stream.seek(0)
        channels = bioread.read(stream).channels
    notes.add("An AcqKnowledge file.")
    return [
        Channel(c.name, number, functools.partial(getattr, c, "data"), c.units, c.samples_per_second)
        for number, c in enumerate(channels, 1)
    ]
