"""Checkpoints, and the only use of Orbax.

`latest` holds all that resuming needs, twice over in case one is damaged, and `best` the weights with the lowest
validation loss. Every device has all the arrays, so the first process writes them alone. Orbax works on a disk: a
checkpoint in a bucket, which cannot rename a folder, passes through a temporary one.

Orbax only writes. TensorStore, which it writes with, reads the arrays: Orbax takes 0.2 s to import, and prints a
traceback for each array of a damaged checkpoint.
"""

import json
import logging
import tempfile
import zlib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import jax
import numpy as np
import tensorstore

from ppgjax.errors import InputError, first_line
from ppgjax.io import paths
from ppgjax.io.paths import Location
from ppgjax.training import mesh
from ppgjax.training.model import Weights
from ppgjax.training.progress import Progress
from ppgjax.training.step import State

log = logging.getLogger(__name__)

ARRAY_HEADER = "/.zarray"  # Orbax stores each array in the Zarr format, which has this file beside the numbers.
UPLOADING = "uploading"  # Lies in a checkpoint in a bucket until that is whole.


def save_latest(folder: Location, state: State, progress: Progress) -> None:
    """Save all that resuming needs, and keep the checkpoint before it."""
    _save(folder / "latest", progress.step, state, asdict(progress), keep=2)


def save_best(folder: Location, weights: Weights, step: int) -> None:
    """Save the weights that the run predicts with, in place of the earlier ones."""
    _save(folder / "best", step, weights, {}, keep=1)


def restore_latest(folder: Location, shapes: State) -> tuple[State, Progress] | None:
    """Load the newest checkpoint that is whole, or give None if there is none. Raise InputError if all are damaged."""
    steps = _steps(folder / "latest")
    for step in reversed(steps):
        try:
            state, progress = _restore(folder / "latest" / str(step), shapes)
        except InputError as error:
            if step == steps[0]:
                raise
            log.warning("%s; going back to an earlier checkpoint", str(error).rpartition(";")[0])
        else:
            return state, Progress(**progress)
    return None


def restore_best(folder: Location, shapes: Weights | None = None) -> Weights:
    """Load the weights that the run predicts with. They must fit the `shapes`, if those are given."""
    if any((folder.parent / name).exists() for name in ("metrics.json", "validation.json")):
        check_best(folder)
    if not (steps := _steps(folder / "best")):
        raise InputError(f"{folder} holds no finished epoch; run the training command again to resume")
    return _restore(folder / "best" / str(steps[-1]), shapes)[0]


def check_best(folder: Location) -> None:
    """Raise InputError if a run that has finished an epoch has lost its best weights. Resuming cannot mend that."""
    if not _steps(folder / "best"):
        raise InputError(f"{folder / 'best'} is gone; put it back from a copy, or train anew in another --workdir")


def _steps(folder: Location) -> list[int]:
    """Orbax gives a checkpoint its plain number only when it is complete."""
    numbered = (path for path in paths.children(folder) if path.name.isdecimal())
    return sorted(int(path.name) for path in numbered if not (path / UPLOADING).exists())


def _save(folder: Location, step: int, arrays: Any, facts: dict[str, Any], keep: int) -> None:
    arrays = jax.tree.map(np.asarray, arrays)
    if not all(np.isfinite(x).all() for x in jax.tree.leaves(arrays)):
        raise InputError(f"the weights stopped being finite by step {step}; lower train.learning_rate")

    def replace() -> None:
        earlier = [saved for saved in _steps(folder) if saved < step]  # After going back, steps are passed again.
        try:
            _keep_only(folder, earlier or [saved for saved in _steps(folder) if saved != step])
            _write(folder / str(step), arrays, facts | {"checksum": _checksum(arrays)})
            _keep_only(folder, [*earlier, step][-keep:])
        except (OSError, ValueError) as error:
            reason = "the disk is full" if "No space left" in str(error) else first_line(error)
            raise InputError(f"cannot write to {folder} ({reason}); make room, and the same command resumes") from error

    mesh.on_leader(replace)


def _keep_only(folder: Location, steps: list[int]) -> None:
    for path in paths.children(folder):
        if path.name not in map(str, steps) and path.is_dir():
            paths.remove_folder(path)


def _write(path: Location, arrays: Any, facts: dict[str, Any]) -> None:
    if paths.in_bucket(path):
        with tempfile.TemporaryDirectory() as scratch:
            _write(local := Path(scratch, path.name), arrays, facts)
            paths.write(path / UPLOADING, "")
            paths.copy_folder(local, path)
            (path / UPLOADING).unlink()
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    logging.getLogger("absl").addFilter(_has_no_traceback)
    try:
        _write_with_orbax(path, arrays, facts)
    finally:
        logging.getLogger("absl").removeFilter(_has_no_traceback)


def _has_no_traceback(record: logging.LogRecord) -> bool:
    """Orbax's threads log the traceback of an error that they go on to raise."""
    return not record.exc_info


def _write_with_orbax(path: Location, arrays: Any, facts: dict[str, Any]) -> None:
    """Write in the format that `_read_arrays` reads, and wait for no other process."""
    import orbax.checkpoint as ocp

    own = jax.process_index()
    alone = ocp.options.MultiprocessingOptions(primary_host=own, active_processes={own})
    registry = ocp.DefaultCheckpointHandlerRegistry()
    of_arrays = ocp.PyTreeCheckpointHandler(use_ocdbt=True, use_zarr3=False, multiprocessing_options=alone)
    registry.add("arrays", ocp.args.PyTreeSave, of_arrays)
    registry.add("facts", ocp.args.JsonSave, ocp.JsonCheckpointHandler(multiprocessing_options=alone))
    options = ocp.CompositeOptions(multiprocessing_options=alone)
    handler = ocp.CompositeCheckpointHandler(handler_registry=registry, composite_options=options)
    items = ocp.args.Composite(arrays=ocp.args.PyTreeSave(arrays), facts=ocp.args.JsonSave(facts))
    with ocp.Checkpointer(handler, multiprocessing_options=alone) as checkpointer:
        checkpointer.save(path.resolve(), args=items)


def _restore(path: Location, shapes: Any) -> tuple[Any, dict[str, Any]]:
    """Restore onto the devices that are here, whichever wrote the checkpoint."""
    try:
        with tempfile.TemporaryDirectory() as scratch:
            if paths.in_bucket(path):
                paths.copy_folder(path, Path(scratch))
            local = Path(scratch) if paths.in_bucket(path) else Path(path).resolve()
            arrays, facts = _read_arrays(local / "arrays"), json.loads((local / "facts" / "metadata").read_bytes())
        if facts.pop("checksum") != _checksum(arrays):
            raise ValueError("its checksum is wrong")
        tree = _shaped_like(shapes, arrays) if shapes else as_weights(arrays, ".")
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"{path} is damaged ({first_line(error)}); copy the run again, or train anew in another --workdir"
        ) from error
    return mesh.replicate(tree), facts


def _read_arrays(folder: Path) -> dict[str, np.ndarray]:
    """Each array by its path in the saved tree, with dots between the steps."""
    try:
        store = tensorstore.KvStore.open({"driver": "ocdbt", "base": {"driver": "file", "path": f"{folder}/"}}).result()
        keys = (key.decode() for key in store.list().result())
        names = [key.removesuffix(ARRAY_HEADER) for key in keys if key.endswith(ARRAY_HEADER)]
        opened = {name: tensorstore.open({"driver": "zarr"}, kvstore=store / f"{name}/", read=True) for name in names}
        arrays = {name: array.result().read().result() for name, array in opened.items()}
    except ValueError as error:  # TensorStore's own message runs to a page.
        raise ValueError("a file of its arrays is cut short, changed or missing") from error
    if not arrays:
        raise ValueError("the index of its arrays is missing")
    return arrays


def _shaped_like(shapes: Any, arrays: dict[str, np.ndarray]) -> Any:
    leaves, structure = jax.tree.flatten_with_path(shapes)
    wanted = {jax.tree_util.keystr(path, simple=True, separator="."): x.shape for path, x in leaves}
    if wanted != {name: x.shape for name, x in arrays.items()}:
        raise ValueError("its arrays do not fit the network of config.json")
    return jax.tree.unflatten(structure, [arrays[name] for name in wanted])


def as_weights(arrays: dict[str, np.ndarray], separator: str) -> Weights:
    """Sort arrays into "params" and "stats", with which their names begin."""
    weights: Weights = {"params": {}, "stats": {}}
    for path, array in arrays.items():
        kind, _, name = path.partition(separator)
        weights.setdefault(kind, {})[name] = array
    return weights


def _checksum(arrays: Any) -> int:
    return sum(zlib.crc32(np.asarray(x).tobytes()) for x in jax.tree.leaves(arrays))
