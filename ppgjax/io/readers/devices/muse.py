"""A Muse headband: its log of packets, or the Mind Monitor app's table."""

import array
import functools
import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from ppgjax.errors import InputError
from ppgjax.io.readers import cells, clock, columns, files, names, text
from ppgjax.io.readers.contents import Channel, Notes
from ppgjax.io.readers.devices.stamps import steady_clock

_HZ = 64.0
_NAMES = {"OPTICS": [f"Optics{n}" for n in range(1, 17)], "PPG": ["PPG_Ambient", "PPG_IR", "PPG_Red"]}
_PACKETS_HEADER = re.compile(r"(?i)timestamp\W+packet[_ ]?type\W+data\b")
_MIND_MONITOR_HEADER = re.compile(r"(?im)^(?=.*time ?stamp)(?=.*raw[_ ]tp9)(?=.*(ppg[_ ]ir|optics))")


def recognises(opening: files.Opening) -> bool:
    return bool(_PACKETS_HEADER.search(opening.text) or _MIND_MONITOR_HEADER.search(opening.text))


def read(path: Path, notes: Notes) -> list[Channel]:
    is_log = _PACKETS_HEADER.search(files.Opening(path).text)
    return _from_packets(path, notes) if is_log else _from_mind_monitor(path, notes)


def _from_packets(path: Path, notes: Notes) -> list[Channel]:
    """A row is a stamp, a type and a value for each channel. Of OPTICS and PPG, the type with more values is read."""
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
        Channel(name, number, values.copy, fs=_HZ, clock=times, known_kind=_kind(name))
        for number, (name, values) in enumerate(zip(_NAMES[kind], table.T[1:], strict=False), 1)
    ]


def _from_mind_monitor(path: Path, notes: Notes) -> list[Channel]:
    """The table has a row for each EEG sample, and rows that only note an event."""
    table = columns.read_text(path, notes)
    time = next((channel for channel in table if channel.is_clock), None)
    if time is None:  # Another program has rewritten the stamps, so their unit must be found as in any table.
        return table
    notes.add("A Mind Monitor table; rows that only note an event were left out.")
    signals = [channel for channel in table if channel is not time]
    is_sample = np.isfinite(time.values) & functools.reduce(np.logical_or, (np.isfinite(c.values) for c in signals))
    times = steady_clock(lambda: time.values[is_sample], time.origin)
    return [
        replace(c, load=functools.partial(c.values.compress, is_sample), clock=times, known_kind=_kind(c.name))
        for c in signals
    ]


def _kind(name: str) -> str:
    """Rule out the channels that cannot hold the pulse. Four of the sixteen optics see only ambient light."""
    return "" if re.fullmatch(r"ppg (ir|red)|optics (?!1[1256])\d+", names.words(name)) else "other"


def _seconds(stamps: np.ndarray) -> np.ndarray:
    """The stamps in seconds. Their unit, microseconds unless a program changed it, is found from the rate."""
    step = abs(clock.rough_step(stamps))
    return stamps / 1000.0 ** (round(np.log10(step * _HZ) / 3) if step else 2)
