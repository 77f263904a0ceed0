"""BIDS physiological recordings: a table with no header, whose names and rate are in JSON files."""

import json
from pathlib import Path
from typing import Any

from ppgjax.errors import InputError
from ppgjax.io.readers import columns, files, limits, names, shapes
from ppgjax.io.readers.contents import Channel, Notes
from ppgjax.io.readers.headers import Header

_MOST_SIDECAR_BYTES = 2**22


def recognises(opening: files.Opening) -> bool:
    return opening.path.name.endswith(("_physio.tsv.gz", "_physio.tsv")) and bool(sidecars_of(opening.path))


def read(path: Path, notes: Notes) -> list[Channel]:
    sidecars = sidecars_of(path)
    try:
        about = {key: value for sidecar in sidecars for key, value in _loaded(sidecar).items()}
        labels, fs = [str(name) for name in about["Columns"]], float(about["SamplingFrequency"])
        units = [str(about.get(name, {}).get("Units", "")) for name in labels]
        measures = {name: str(about.get(name, {}).get("MeasureType", "")) for name in labels}
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{sidecars[-1].name} must be JSON with SamplingFrequency and Columns; correct it") from None
    notes.add(f"A BIDS recording, described by {', '.join(sidecar.name for sidecar in sidecars)}.")
    channels = columns.read_text(path, notes, Header(labels, units, fs))
    for channel in channels:
        channel.known_kind = names.kind(measures[channel.name])
        if channel.name == "cardiac" and not channel.known_kind and shapes.is_spiky(shapes.excerpt(channel, fs), fs):
            channel.doubt = channel.doubt or "is too sharp or noisy for a pulse wave; check that it is not an ECG."
    return channels


def _loaded(sidecar: Path) -> dict[str, Any]:
    limits.check(sidecar.stat().st_size, _MOST_SIDECAR_BYTES, f"bytes in {sidecar.name}")
    return json.loads(sidecar.read_bytes())


def sidecars_of(path: Path) -> list[Path]:
    """The JSON files in a recording's folder or above whose names are parts of its own, the most general first."""
    folders = path.absolute().parents[:4]
    depth = next((n for n, folder in enumerate(folders) if (folder / "dataset_description.json").is_file()), 0)
    parts = set(path.name.rpartition(".tsv")[0].split("_"))
    found = (file for folder in folders[: depth + 1] for file in folder.glob("*physio.json") if file.is_file())
    fitting = (file for file in found if set(file.stem.split("_")) <= parts)
    return sorted(fitting, key=lambda file: (len(file.parts), len(file.name)))
