"""OpenSignals (BITalino, biosignalsplux): text under a line of JSON, or HDF5 with a group for each device."""

import functools
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from ppgjax.errors import InputError
from ppgjax.io.readers import arrays, columns, files, limits, text
from ppgjax.io.readers.contents import Channel, Notes
from ppgjax.io.readers.headers import Header

_RAW = re.compile(r"[^/]+/raw/(channel_\d+|nSeq)")  # Beside raw/ are overviews for drawing, and digital ports.
_OXIMETER = re.compile(r"(?<!%)spo2|oxi\b|nirs", re.IGNORECASE)  # These record light, and not a saturation.


def recognises(opening: files.Opening) -> bool:
    """Check for the text format's title line or, in HDF5, for a device's group of raw channels."""
    if opening.head.startswith(files.HDF5):
        return bool(_raw_signals(opening.path))
    return "# OpenSignals Text File Format" in opening.text and '"column"' in opening.text


def read(path: Path, notes: Notes) -> list[Channel]:
    notes.add("An OpenSignals file.")
    channels = _from_hdf5(path) if files.Opening(path).head.startswith(files.HDF5) else _from_text(path, notes)
    for channel in channels:
        if _OXIMETER.search(channel.name):
            channel.known_kind = "light"
        elif channel.name.rpartition("/")[2] == "DI":
            channel.known_kind = "sensor"
    return channels


def _name(label: str, sensor: str, device: int, devices: int) -> str:
    """Name a channel by its port and sensor, and by its device if there are several.

    >>> _name("A2", "BVP", 1, 1), _name("CH1", "CUSTOM/0.5/1.0/V", 2, 2)
    ('A2 BVP', 'device 2/CH1 CUSTOM')
    """
    name = f"{label} {sensor.partition('/')[0]}".removesuffix(" RAW").strip()
    return f"device {device}/{name}" if devices > 1 else name


def _from_text(path: Path, notes: Notes) -> list[Channel]:
    line = next(line for line in text.lines(path) if '"column"' in line)
    line = line.replace('""', '"') if line.startswith('"') else line  # A spreadsheet has quoted it.
    try:
        described, _ = json.JSONDecoder().raw_decode(line, line.find("{"))
        devices = sorted(described.values(), key=lambda device: device.get("position", 0))
        labels = [_name(*pair, n, len(devices)) for n, device in enumerate(devices, 1) for pair in _columns(device)]
        fs = float(devices[0]["sampling rate"])
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError("its OpenSignals header is damaged; export it again, or delete the lines with #") from None
    return columns.read_text(path, notes, Header(labels, [""] * len(labels), fs))


def _columns(device: dict[str, Any]) -> list[tuple[str, str]]:
    """Each column with its sensor. Labels can be edited, but the sensors' columns always come last."""
    sensors = dict(zip(device["label"], device["sensor"], strict=False))
    if not sensors.keys() <= set(device["column"]):
        sensors = dict(zip(reversed(device["column"]), reversed(device["sensor"]), strict=False))
    return [(column, sensors.get(column, "")) for column in device["column"]]


def _raw_signals(path: Path) -> list[Any]:
    found = (data for name, data in arrays.hdf5_variables(path) if _RAW.fullmatch(name))
    return [data for data in found if "sampling rate" in data.parent.parent.attrs]


def _from_hdf5(path: Path) -> list[Channel]:
    signals = _raw_signals(path)
    devices = list(dict.fromkeys(data.parent.name for data in signals))
    channels = []
    for number, data in enumerate(signals, 1):
        limits.check(data.size, limits.MAX_SAMPLES, "samples in a channel")
        label, sensor = (arrays.texts(np.asarray(data.attrs.get(key, "")))[0] for key in ("label", "sensor"))
        name = _name(label or data.name.rpartition("/")[2], sensor, devices.index(data.parent.name) + 1, len(devices))
        fs = float(np.ravel(data.parent.parent.attrs["sampling rate"])[0])
        channels.append(Channel(name, number, functools.partial(np.ravel, data), fs=fs))
    return channels
