"""Devices with a format of their own. Each module has `recognises(opening)` and `read(path, notes)`."""

from collections.abc import Callable
from pathlib import Path

from ppgjax.io.readers import files
from ppgjax.io.readers.contents import Channel, Notes
from ppgjax.io.readers.devices import acqknowledge, bids, emotibit, muse, opensignals, siemens, xdf

_DEVICES = (acqknowledge, xdf, opensignals, bids, siemens, emotibit, muse)


def reader_of(path: Path) -> Callable[[Path, Notes], list[Channel]] | None:
    """Return the `read` function of the first device that recognises a file, or None if none does."""
    opening = files.Opening(path)
    return next((device.read for device in _DEVICES if device.recognises(opening)), None)
