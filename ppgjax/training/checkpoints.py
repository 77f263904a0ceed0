"""Checkpoints, and the only use of Orbax.

`latest` holds all that resuming needs, twice over in case one is damaged, and `best` the weights with the lowest
validation loss. They have a manager each, because one manager that keeps the best deletes the latest.
"""

import contextlib
import logging
import zlib
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import jax
import numpy as np
import orbax.checkpoint as ocp

from ppgjax.errors import InputError
from ppgjax.training import mesh
from ppgjax.training.model import Weights
from ppgjax.training.progress import Progress
from ppgjax.training.step import State

log = logging.getLogger(__name__)


def save_latest(folder: Path, state: State, progress: Progress) -> None:
    _save(folder / "latest", progress.step, state, asdict(progress), keep=2)


def save_best(folder: Path, weights: Weights, step: int) -> None:
    _save(folder / "best", step, weights, {}, keep=1)


def restore_latest(folder: Path, shapes: State) -> tuple[State, Progress] | None:
    """The newest checkpoint that is whole; None if there never was one."""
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


def restore_best(folder: Path, shapes: Weights) -> Weights:
    if not (steps := _steps(folder / "best")):
        raise InputError(f"{folder} holds no finished epoch; run the training command again to resume")
    return _restore(folder / "best" / str(steps[-1]), shapes)[0]


def _steps(folder: Path) -> list[int]:
    """Orbax gives a checkpoint its plain number only when it is complete."""
    return sorted(int(path.name) for path in folder.glob("*") if path.name.isdecimal())


def _save(folder: Path, step: int, arrays: Any, facts: dict[str, Any], keep: int) -> None:
    if not all(np.isfinite(x).all() for x in map(np.asarray, jax.tree.leaves(arrays))):
        raise InputError(f"the weights stopped being finite by step {step}; lower train.learning_rate")
    facts = facts | {"checksum": _checksum(arrays)}
    items = ocp.args.Composite(arrays=ocp.args.StandardSave(arrays), facts=ocp.args.JsonSave(facts))
    options = ocp.CheckpointManagerOptions(
        max_to_keep=keep, enable_async_checkpointing=False, cleanup_tmp_directories=True
    )
    try:
        _drop_from(folder, step)
        with _without_tracebacks(), ocp.CheckpointManager(folder.resolve(), options=options) as manager:
            manager.save(step, args=items)
    except (OSError, ValueError) as error:
        reason = "the disk is full" if "No space left" in str(error) else _first_line(error)
        raise InputError(f"cannot write to {folder} ({reason}); make room, and the same command resumes") from error


@contextlib.contextmanager
def _without_tracebacks() -> Iterator[None]:
    """Orbax's threads log the traceback of an error that they go on to raise."""

    def plain(record: logging.LogRecord) -> bool:
        return not record.exc_info

    logging.getLogger("absl").addFilter(plain)
    try:
        yield
    finally:
        logging.getLogger("absl").removeFilter(plain)


def _drop_from(folder: Path, step: int) -> None:
    """After going back, training passes steps that have been saved before."""
    if mesh.is_leader():
        for later in (saved for saved in _steps(folder) if saved >= step):
            (folder / str(later)).rename(folder / f"{later}{ocp.utils.TMP_DIR_SUFFIX}-dropped")
    mesh.barrier()


def _restore(path: Path, shapes: Any) -> tuple[Any, dict[str, Any]]:
    """Restore onto the devices that are here, whichever wrote the checkpoint."""
    sharding = mesh.replicated()
    placed = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding), shapes)
    items = ocp.args.Composite(arrays=ocp.args.StandardRestore(placed), facts=ocp.args.JsonRestore())
    try:
        with ocp.Checkpointer(ocp.CompositeCheckpointHandler()) as checkpointer:
            restored = checkpointer.restore(path.resolve(), args=items)
        if restored.facts.pop("checksum") != _checksum(restored.arrays):
            raise ValueError("its checksum is wrong")
    except Exception as error:  # Orbax and TensorStore raise many kinds for a damaged file.
        raise InputError(f"{path} is damaged ({_first_line(error)}); copy the run again, or train anew") from error
    return restored.arrays, restored.facts


def _checksum(arrays: Any) -> int:
    return sum(zlib.crc32(np.asarray(x).tobytes()) for x in jax.tree.leaves(arrays))


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0][:160]
