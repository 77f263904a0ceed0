"""Download published PyTorch weights and load them into our networks, without PyTorch."""

import hashlib
import http.client
import re
import urllib.request
from collections.abc import Collection, Mapping
from pathlib import Path

import huggingface_hub
import numpy as np
import safetensors.numpy
from flax import nnx

from ppgjax.errors import InputError
from ppgjax.io import paths
from ppgjax.models import torch_files
from ppgjax.models.base import Backbone

WEIGHTS_ADVICE = "pass --config.model.weights=FILE for a local file, or --config.model.weights=none for a random start"

# Our names for a layer's arrays, and PyTorch's.
TORCH_LEAVES = {"kernel": "weight", "scale": "weight", "mean": "running_mean", "var": "running_var"}


def download(repository: str) -> Path:
    """Fetch weights from the Hugging Face hub, unless its cache has them."""
    try:
        return Path(huggingface_hub.hf_hub_download(repository, "model.safetensors"))
    except Exception as error:  # The hub's errors, and its HTTP client's, share no base class.
        cause = type(error).__name__
        raise InputError(
            f"could not download {repository} from the Hugging Face hub ({cause}); {WEIGHTS_ADVICE}"
        ) from error


def download_torchvision(url: str) -> Path:
    """Fetch a file of torchvision's, unless it is cached, and check the start of its SHA-256 against its name."""
    path = paths.cache_folder() / "weights" / url.rpartition("/")[2]
    if not path.exists():
        try:
            with urllib.request.urlopen(url, timeout=60) as response:
                content = response.read()
        except (OSError, http.client.HTTPException) as error:
            raise InputError(f"could not download {url} ({type(error).__name__}); {WEIGHTS_ADVICE}") from error
        if not hashlib.sha256(content).hexdigest().startswith(path.stem.rpartition("-")[2]):
            raise InputError(f"{url} arrived with a wrong checksum; try again, or {WEIGHTS_ADVICE}")
        paths.write(path, content)
    return path


def read_tensors(path: Path) -> dict[str, np.ndarray]:
    """Read a PyTorch file (.pth, .pt or .bin), or any other as safetensors, without running code in it."""
    if not path.is_file():
        raise InputError(f"no weights at {path}; give a .safetensors or .pth file, a run folder, 'imagenet' or 'none'")
    if path.suffix.lower() in (".pth", ".pt", ".bin"):
        try:
            return torch_files.read(path)
        except ValueError as error:
            raise InputError(
                f"{path} is a pickle that is damaged or holds more than tensors ({error}); give a saved state_dict"
            ) from error
    try:
        return safetensors.numpy.load_file(path)
    except safetensors.SafetensorError as error:
        raise InputError(f"{path} is not a whole safetensors file ({error}); download it again") from error


def convert(model: Backbone, tensors: Mapping[str, np.ndarray], source: str) -> list[tuple[nnx.Variable, np.ndarray]]:
    """Pair a network's variables with published tensors. Raise InputError if one is missing, spare or misshapen."""
    slots = {_torch_style(path): (path[-1], variable) for path, variable in nnx.to_flat_state(nnx.state(model))}
    names = {theirs: ours for theirs in tensors if (ours := _rename(model, theirs)) is not None}
    given = {ours: theirs for theirs, ours in names.items() if ours in slots}
    _refuse_any(source, "missing", [name for name in slots if name not in given])
    _refuse_any(source, "spare", names.keys() - given.values())
    pairs, misshapen = [], []
    for name, (leaf, variable) in slots.items():
        tensor = tensors[given[name]]
        value = _outputs_last(tensor, variable.ndim) if leaf == "kernel" else tensor
        pairs.append((variable, value))
        if value.shape != variable.shape:
            misshapen.append(f"{given[name]} {tensor.shape}")
    _refuse_any(source, "misshapen", misshapen)
    return pairs


def _torch_style(path: tuple) -> str:
    """The dotted name that PyTorch would give the variable at this path."""
    return ".".join([*map(str, path[:-1]), TORCH_LEAVES.get(path[-1], path[-1])])


def _rename(model: Backbone, name: str) -> str | None:
    """Our name for a published tensor, or None for one that has no use here."""
    for pattern, replacement in model.renames.items():
        if replacement is not None:
            name = re.sub(pattern, replacement, name)
        elif re.search(pattern, name):
            return None
    unused = name.endswith(".num_batches_tracked") or (model.fc is None and name in ("fc.weight", "fc.bias"))
    return None if unused else name


def _outputs_last(kernel: np.ndarray, ndim: int) -> np.ndarray:
    """(out, in, height, width) to (height, width, in, out); for a dense layer, to (in × height × width, out)."""
    if kernel.ndim != 4:
        return kernel.T
    return kernel.transpose(2, 3, 1, 0) if ndim == 4 else kernel.reshape(len(kernel), -1).T


def _refuse_any(source: str, fault: str, names: Collection[str]) -> None:
    if names:
        examples = ", ".join(sorted(names)[:3])
        raise InputError(f"{source}: {len(names)} {fault} tensor(s), such as {examples}; use this network's own file")
