"""Data parallelism: every device holds the weights and takes a share of each batch, on any number of hosts."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import AxisType, NamedSharding, PartitionSpec

from ppgjax.data import batches
from ppgjax.data.batches import Batch, Fetch
from ppgjax.errors import InputError


def _sharding(*axes: str) -> NamedSharding:
    # In the order of their processes, so that a process's share of a batch is one run of rows.
    devices = np.array(sorted(jax.devices(), key=lambda device: (device.process_index, device.id)))
    return NamedSharding(jax.sharding.Mesh(devices, ("data",), axis_types=(AxisType.Auto,)), PartitionSpec(*axes))


def replicated() -> NamedSharding:
    """The sharding of an array that every device holds whole."""
    return _sharding()


def by_example() -> NamedSharding:
    """The sharding of a batch, whose rows are divided among the devices."""
    return _sharding("data")


def replicate(tree: Any) -> Any:
    """Put arrays that are the same in every process on every device."""
    return jax.make_array_from_process_local_data(replicated(), jax.device_get(tree))


def sharded(fetch: Fetch) -> Fetch:
    """Have each process read only its own share of a batch, and put that on its devices."""
    sharding, processes, process = by_example(), jax.process_count(), jax.process_index()
    return lambda rows: jax.make_array_from_process_local_data(sharding, fetch(np.split(rows, processes)[process]))


def map_examples(function: Callable[[Batch], Any], fetch: Fetch, rows: np.ndarray, size: int) -> Iterator[Any]:
    """Run a compiled function on all devices, so that each row counts exactly once.

    The batch's `size` is rounded up to a multiple of the number of devices.
    """
    size = math.ceil(size / jax.device_count()) * jax.device_count()
    for start, batch in zip(range(0, len(rows), size), batches.padded(sharded(fetch), rows, size), strict=True):
        yield _first(len(rows) - start, function(batch))


def _first(count: int, tree: Any) -> Any:
    return jax.tree.map(lambda x: np.array(x)[:count], tree)


def is_leader() -> bool:
    """Whether this is the one process that writes."""
    return jax.process_index() == 0


def anyone(flag: bool) -> bool:
    """Whether the flag is set in any process. All of them wait here for the last."""
    return flag if jax.process_count() == 1 else bool(multihost_utils.process_allgather(np.array(flag)).any())


def from_leader(number: int) -> int:
    """Give every process the number that the first one passes. It must fit in 32 bits."""
    return number if jax.process_count() == 1 else int(multihost_utils.broadcast_one_to_all(np.int32(number)))


def on_leader(write: Callable[[], object]) -> None:
    """Have the first process write, once all have read what they need. If it fails, all of them stop."""
    anyone(False)
    try:
        if is_leader():
            write()
    except Exception:
        anyone(True)
        raise
    if anyone(False):
        raise InputError("the first process could not write; see its message")
