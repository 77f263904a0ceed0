"""The files of a shared model's folder, and the version of their format. sharing/ decides what goes into them."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import safetensors.numpy

from ppgjax.errors import InputError, naming_damage
from ppgjax.io.paths import Location, write
from ppgjax.runs.store.files import write_json

FORMAT = 1
INDEX = "shared.json"  # It marks a folder as a shared model.
WEIGHTS = "weights.safetensors"
BASE_MODELS = "base_models"


def is_shared(folder: Location) -> bool:
    return (folder / INDEX).is_file()


def refuse(folder: Location, remedy: str) -> None:
    """Raise InputError if a folder is a shared model, where only a run with its examples will do."""
    if is_shared(folder):
        raise InputError(f"{folder} is a shared model, which holds none of its examples; {remedy}")


def save(folder: Location, arrays: Mapping[str, Any], medians: Mapping[str, float]) -> None:
    """Write the weights and shared.json.

    `medians` holds each numeric target's training median, in its unit. It stays a baseline when the model is scored.
    """
    # safetensors writes an array's memory as it lies, whatever its strides.
    content = safetensors.numpy.save({name: np.array(x, order="C") for name, x in arrays.items()})
    index = {"format_version": FORMAT, "weights_sha256": hashlib.sha256(content).hexdigest(), "medians": dict(medians)}
    write(folder / WEIGHTS, content)
    write_json(folder / INDEX, index)


def read_index(folder: Location) -> dict[str, Any]:
    """Read shared.json, and raise InputError if it is damaged or of a later format."""
    with naming_damage(folder / INDEX, "copy the model again"):
        index = json.loads((folder / INDEX).read_bytes())
        version = int(index["format_version"])
        if version <= FORMAT:
            return {"weights_sha256": index["weights_sha256"], "medians": dict(index["medians"])}
    raise InputError(f"{folder} has shared format {version}, and this ppgjax reads up to {FORMAT}; upgrade ppgjax")


def load_arrays(folder: Location) -> dict[str, np.ndarray]:
    """Read the weights, and raise InputError if their checksum is wrong."""
    file = folder / WEIGHTS
    content = file.read_bytes() if file.is_file() else b""
    if hashlib.sha256(content).hexdigest() != read_index(folder)["weights_sha256"]:
        raise InputError(f"{file} is missing or damaged; copy the model again")
    return safetensors.numpy.load(content)
