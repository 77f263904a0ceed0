"""What TensorBoard shows: each epoch's figures, and a profile of a few steps."""

import itertools
import struct
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import jax

from ppgjax.data.batches import Batch
from ppgjax.io import paths
from ppgjax.io.paths import Location
from ppgjax.training import mesh

SCALARS = ("train_loss", "validation_loss", "learning_rate")
STEPS_BEFORE_PROFILE = 3


def record(workdir: Location, epoch: dict[str, float], step: int) -> None:
    """Write an epoch's figures as a TensorBoard event file.

    It is written at once, since tensorboardX's own writer would hide a full disk in a thread of its own.
    """
    from tensorboardX.proto.event_pb2 import Event  # Slow to import, and a prediction has no use for it.
    from tensorboardX.summary import scalar

    known = [name for name in SCALARS if epoch[name] is not None]
    events = (Event(wall_time=time.time(), step=step, summary=scalar(name, epoch[name])) for name in known)
    if mesh.is_leader():
        records = b"".join(_framed(event.SerializeToString()) for event in events)
        paths.write(workdir / "tensorboard" / f"events.out.tfevents.{step:012}", records)


def _framed(data: bytes) -> bytes:
    """A TFRecord: the length and the data, each with its checksum."""
    from tensorboardX.record_writer import masked_crc32c

    return b"".join(part + struct.pack("<I", masked_crc32c(part)) for part in (struct.pack("<Q", len(data)), data))


def profiled(batches: Iterator[Batch], workdir: Location, steps: int) -> Iterator[Batch]:
    """Profile a few steps, once the step has compiled."""
    if steps:
        yield from itertools.islice(batches, STEPS_BEFORE_PROFILE)
        with tempfile.TemporaryDirectory() as scratch:
            with jax.profiler.trace(scratch):
                yield from itertools.islice(batches, steps)
            paths.copy_folder(Path(scratch), workdir / "tensorboard")
    yield from batches
