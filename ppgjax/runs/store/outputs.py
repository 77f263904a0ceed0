"""The one guard on the outputs that users name: nothing may write over a run's own files."""

import json
from pathlib import PurePath

from ppgjax.errors import InputError
from ppgjax.io.paths import Location

# Any of these marks a run, a folder of repeats, a shared model, or what `evaluate` or `score` wrote.
MARKS = ("metrics.json", "splits.json", "repeats.json", "shared.json")
# The files and subfolders that such a folder may hold. A user may keep files of other names beside them.
OWN = {
    *MARKS,
    *("config.json", "validation.json", "predictions.csv", "report.html", "inputs.npz", ".lock", ".owner"),
    *("examples.parquet", "scored.parquet", "marks.parquet", "inherited.parquet", "inherited_marks.parquet"),
    *("checkpoints", "tensorboard", "summary.csv", "summary.png", "trials.csv"),
    *("readme.md", "weights.safetensors", "model.jaxexport", "example.npz", "base_models"),
}


def check_path(path: Location) -> Location:
    """Return a path that is to be written to, or raise InputError if it is a run's own, or leads there by a link."""
    place = path.resolve()
    for _ in PurePath(place).parents:
        if place.name.lower() in OWN and any((place.parent / mark).is_file() for mark in MARKS):
            raise InputError(f"{path} belongs to the run in {place.parent}, and must be kept; choose another name")
        place = place.parent
    return path


def check_folder(out: Location, command: str, source: Location | None = None) -> Location:
    """Return the folder that a command is to fill, or raise InputError if it holds other results.

    A command may replace what it wrote itself, and may write into the `source` that its results are made from.
    """
    is_source = source is not None and str(out.resolve()) == str(source.resolve())
    if not is_source and _written_by(check_path(out)) not in (None, command):
        raise InputError(f"{out} holds other results, which would be overwritten; choose another folder")
    return out


def _written_by(folder: Location) -> str | None:
    marks = [name for name in MARKS if (folder / name).is_file()]
    if not marks:
        return None
    if marks != ["metrics.json"] or (folder / "config.json").is_file():
        return "train"
    try:
        keys = set(json.loads((folder / "metrics.json").read_bytes()))
    except (ValueError, TypeError):
        return "unknown"
    if "like" in keys:
        return "score"
    return "train" if "runs" in keys else "evaluate"  # Pooled folds have no other mark.
