"""A Muse headband's packets, a row each: a stamp, a type, and one value for each of that type's channels."""

import array
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from ppgjax.errors import InputError
from ppgjax.io.readers import cells, clock, files, names, text
from ppgjax.io.readers.contents import Channel, Notes
from ppgjax.io.readers.devices.stamps import steady_clock

_HZ = 64.0
_NAMES = {"OPTICS": [f"Optics{n}" for n in range(1, 17)], "PPG": ["PPG_Ambient", "PPG_IR", "PPG_Red"]}


def recognises(opening: files.Opening) -> bool:
    """Check for the header "timestamp, packet type, data", with any separator."""
    return bool(re.search(r"(?i)timestamp\W+packet[_ ]?type\W+data\b", opening.text))


def read(path: Path, notes: Notes) -> list[Channel]:
    """List the channels of whichever of the OPTICS and the PPG packets hold more values."""
    tables: dict[tuple[str, int], array.array] = defaultdict(lambda: array.array("d"))
    for row in map(text.fields, text.lines(path)):
        if len(row) > 2 and row[1].upper() in _NAMES:
            tables[row[1].upper(), len(row) - 1].extend(cells.numbers([row[0], *row[2:]]))
    if not tables:
        raise InputError("this Muse log has no OPTICS or PPG packets; record with a preset that includes them")
    kind, width = max(tables, key=lambda key: len(tables[key]))  # Rows of another width are broken, and become gaps.
    table = np.reshape(tables[kind, width], (-1, width))
    table = table[np.isfinite(table[:, 0])]
    notes.add(f"A Muse log, with {kind} packets.")
    times = steady_clock(lambda: _seconds(table[:, 0]))
    return [
        Channel(name, number, values.copy, fs=_HZ, clock=times, known_kind="" if is_optical(name) else "other")
        for number, (name, values) in enumerate(zip(_NAMES[kind], table.T[1:], strict=False), 1)
    ]


def is_optical(name: str) -> bool:
    """Tell from its name whether a channel can hold the pulse. Four of the sixteen optics see only ambient light."""
    return bool(re.fullmatch(r"ppg (ir|red)|optics (?!1[1256])\d+", names.words(name)))


def _seconds(stamps: np.ndarray) -> np.ndarray:
    """The stamps in seconds. Their unit, microseconds unless a program changed it, is found from the rate."""
    step = abs(clock.rough_step(stamps))
    return stamps / 1000.0 ** (round(np.log10(step * _HZ) / 3) if step else 2)
