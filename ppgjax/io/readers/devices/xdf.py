"""XDF, in which the Lab Streaming Layer records several devices, each on its own clock; through pyxdf."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from ppgjax.io.readers import files, names
from ppgjax.io.readers.contents import Channel, Notes
from ppgjax.io.readers.devices.libraries import library
from ppgjax.io.readers.devices.stamps import steady_clock


def recognises(opening: files.Opening) -> bool:
    return opening.head.startswith(b"XDF:")


def read(path: Path, notes: Notes) -> list[Channel]:
    with library("pyxdf", notes) as pyxdf, files.open_bytes(path) as source:
        # Its own removal of jitter would spread a loss of up to 500 samples over the whole recording.
        streams, _ = pyxdf.load_xdf(source, dejitter_timestamps=False)
    notes.add("An XDF file.")
    channels: list[Channel] = []
    for stream in streams:
        if isinstance(stream["time_series"], np.ndarray) and len(stream["time_stamps"]):  # Markers are lists.
            channels += _channels(stream, len(channels) + 1)
    return channels


def _channels(stream: dict[str, Any], first_number: int) -> list[Channel]:
    info, table, stamps = stream["info"], stream["time_series"], stream["time_stamps"]
    fs = float(_child(info, "nominal_srate") or 0) or None
    clock = steady_clock(stamps.copy) if fs else Channel("time stamps", 0, stamps.copy, "s")
    described = (_child(_child(info, "desc"), "channels") or {}).get("channel", [])
    channels = []
    for place, values in enumerate(table.T):
        about = described[place] if place < len(described) else None
        label, unit = _child(about, "label") or str(place + 1), _child(about, "unit")
        # A stream's name is often the device's, and says least about a channel.
        hints = label, _child(about, "type"), _child(info, "type"), _child(info, "name")
        kind = next(filter(None, map(names.kind, hints)), "")
        name, load = f"{_child(info, 'name')}/{label}", functools.partial(np.array, values)
        channels.append(Channel(name, first_number + place, load, unit, fs, clock=clock, known_kind=kind))
    return channels


def _child(element: Any, tag: str) -> Any:
    """The first child of an XML element as pyxdf gives it, or "" if there is none."""
    children = element.get(tag) if isinstance(element, dict) else None
    return children[0] if children and children[0] else ""
