"""The JSON files of runs and of repeats. Reading them needs no JAX."""

import json
from typing import Any

from ppgjax.errors import InputError, naming_damage
from ppgjax.io.paths import Location, write
from ppgjax.runs.store import migrations

# This file marks a folder of repeats. Its `runs` gives each subfolder's group, and its `pooled` each group's metrics.
# After --select, `runs` has only the chosen, and `trials` the validation scores of all.
INDEX, INDEX_FORMAT = "repeats.json", 1


def write_json(path: Location, content: Any) -> None:
    """Write a JSON file, whole or not at all."""
    write(path, json.dumps(content, indent=2) + "\n")


def read_json(path: Location) -> Any:
    with naming_damage(path):
        return json.loads(path.read_bytes())


def read_metrics(path: Location) -> dict[str, Any]:
    """Read a metrics.json, in today's form."""
    metrics, config = read_json(path), path.with_name("config.json")
    with naming_damage(path):
        return migrations.upgrade_metrics(metrics, read_json(config) if config.is_file() else {})


def read_index(folder: Location) -> dict[str, Any]:
    """The contents of a folder's repeats.json, always with `runs` and `pooled`."""
    with naming_damage(folder / INDEX, "run its training command again"):
        index = json.loads((folder / INDEX).read_bytes())
        version = int(index["format_version"])
        if version <= INDEX_FORMAT:
            return index | {"runs": dict(index["runs"]), "pooled": dict(index.get("pooled", {}))}
    raise InputError(f"{folder} has format {version}, and this ppgjax reads up to {INDEX_FORMAT}; upgrade ppgjax")
