"""EmotiBit's raw log. A row is a packet: milliseconds, number, count, tag, version, reliability, then the values."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from ppgjax.errors import InputError
from ppgjax.io.readers import cells, files, text
from ppgjax.io.readers.contents import Channel, Notes
from ppgjax.io.readers.devices.stamps import steady_clock

_COLOURS = {"PI": "infrared", "PR": "red", "PG": "green"}
_PACKET = re.compile(r"^(?:\"?\d+\"?[,;\t] ?){3}\"?[A-Z][A-Z\d%](?:\"?[,;\t] ?\"?\d+){2}\"?[,;\t]", re.MULTILINE)
_SPAN = 10  # Packets, over which their uneven sizes average out.

Packet = tuple[float, np.ndarray]


def recognises(opening: files.Opening) -> bool:
    """Check that over a quarter of the first lines look like EmotiBit packets."""
    return len(_PACKET.findall(opening.text)) > max(2, len(opening.text.split("\n")) / 4)


def read(path: Path, notes: Notes) -> list[Channel]:
    packets: dict[str, list[Packet]] = defaultdict(list)
    broken = 0
    for row in map(text.fields, text.lines(path)):
        if len(row) > 3 and row[3] in _COLOURS:
            is_whole = row[0].isdigit() and len(row) > 6 and row[2] == str(len(row) - 6)
            if is_whole:
                packets[row[3]].append((int(row[0]) / 1000, cells.numbers(row[6:])))
            else:
                broken += 1
    tags = [tag for tag in _COLOURS if len(packets[tag]) > 1]
    if not tags:
        raise InputError("this EmotiBit log has no PPG packets (PI, PR or PG); record with the PPG switched on")
    notes.add("An EmotiBit log.")
    if broken:
        notes.warn(f"PPG packets that are cut short or run together were left out ({broken:,}).")
    return [_channel(tag, number, packets[tag]) for number, tag in enumerate(tags, 1)]


def _channel(tag: str, number: int, packets: list[Packet]) -> Channel:
    """Join one colour's packets. A packet's stamp is that of its last sample, so the others are timed back from it."""
    stamps, sizes = np.array([stamp for stamp, _ in packets]), np.array([len(values) for _, values in packets])
    ends, span = np.cumsum(sizes), min(_SPAN, len(packets) - 1)
    step = np.median((stamps[span:] - stamps[:-span]) / (ends[span:] - ends[:-span]))
    clock = steady_clock(lambda: np.repeat(stamps - ends * step, sizes) + np.arange(1, ends[-1] + 1) * step)
    return Channel(f"{tag} {_COLOURS[tag]}", number, lambda: np.concatenate([v for _, v in packets]), clock=clock)
