"""How fast shuffled batches reach the device, beside a bare NumPy memmap: python -m benchmarks.feed --scratch DIR

The rows are synthetic, and go through the real cache. DIR needs 15 GB, and the benchmark needs Linux.
"""

import argparse
import functools
import gc
import itertools
import math
import os
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from benchmarks.tables import markdown, publish
from benchmarks.timing import median_times
from experiments import configs
from ppgjax import Number, Recording, Source, Window
from ppgjax.data import batches, builder
from ppgjax.data.examples import Examples, prepare
from ppgjax.data.shards import Preprocessing
from ppgjax.models.allocator import reuse_freed_memory
from ppgjax.training import mesh
from ppgjax.training.subset import Subset

BATCH, MOST_STEPS, COLD_STEPS = 256, 2000, 40
COLD_BYTES = 2e9  # A smaller set would be back in memory before its timing from the disk had ended.
SHARD_EXAMPLES = 800  # The largest set then has a shard for each file, as PulseDB does.
FROM_MEMORY = "Examples a second from memory (ratio to the memmap)"
FROM_DISK = "Examples a second from disk (the memmap's)"
SEEDS = itertools.count()  # Every timed pass reads other rows.
# The shape and type of what vgtl_bp, resnet_bp and hht_hypertension store for an example.
INPUTS: dict[str, dict[str, tuple[tuple[int, ...], Any]]] = {
    "Graphs": {"counts": ((3, 224), np.int32)},
    "Waveforms": {"waves": ((3, 224), np.float32), "level": ((3, 1), np.float32)},
    "Spectra": {"amplitude": ((3, 6, 625), np.float16), "frequency_hz": ((3, 6, 625), np.float16)},
}
# The kind of input, the source files and the examples.
SETS = [("Graphs", 100, 64_000), ("Graphs", 6400, 5_120_000), ("Waveforms", 100, 64_000), ("Spectra", 6400, 64_000)]


class Files(Source):
    """A record for each of some small files. Its samples count its examples."""

    def __init__(self, folder: Path, files: int, examples: int) -> None:
        self.files, self.each = [folder / f"{number}.txt" for number in range(files)], examples // files
        for file in self.files:
            file.write_text(file.stem)

    def __len__(self) -> int:
        return len(self.files)

    def read(self, index: int) -> Recording:
        return Recording({"ppg": index * self.each + np.arange(self.each)}, 125.0, f"record {index}", f"person {index}")


class Rows(Preprocessing):
    """Makes an example of each sample, whose arrays are filled with that sample."""

    def __init__(self, kind: str) -> None:
        self.settings = ConfigDict({"kind": kind})

    def examples(self, recording: Recording, most: int | None) -> Iterator[tuple[Window, Any]]:
        for start, sample in enumerate(recording.signals["ppg"][:, None]):
            yield Window({"ppg": sample}, recording.fs, start), {"sbp": 100.0 + start % 50, "dbp": 60.0 + start % 30}

    def prepare(self, windows: Sequence[Window]) -> dict[str, np.ndarray]:
        values = np.concatenate([window.signals["ppg"] for window in windows]) % 1000
        inputs = INPUTS[self.settings.kind].items()
        return {
            name: values.astype(dtype).repeat(math.prod(shape)).reshape(-1, *shape) for name, (shape, dtype) in inputs
        }


def as_subset(examples: Examples) -> Subset:
    return Subset(examples.inputs, examples.table, [Number.fit(examples.table[name]) for name in ("sbp", "dbp")])


def feed(subset: Subset, steps: int) -> Iterable[Any]:
    """What the trainer does for its steps: shuffle, read inputs and labels, and put them on the device."""
    return batches.shuffled(mesh.sharded(subset.batch), len(subset.positions), BATCH, next(SEEDS), range(steps))


def memmap(arrays: Sequence[np.ndarray], steps: int) -> Iterable[Any]:
    """The peer: random rows of the same files, with no labels and no copy to the device."""
    for rows in np.random.default_rng(next(SEEDS)).integers(len(arrays[0]), size=(steps, BATCH)):
        yield [array[rows] for array in arrays]


def drain(fed: Iterable[Any]) -> None:
    for batch in fed:
        jax.block_until_ready(batch)


def from_memory(examples: Examples, files: Sequence[Path]) -> dict[str, str]:
    """Examples a second of CPU time, and the memory that is held, with the files in the kernel's cache."""
    subset, arrays = as_subset(examples), [np.load(file, mmap_mode="r") for file in files]
    steps = min(len(examples.table) // BATCH, MOST_STEPS)
    contenders = {
        "memmap": lambda: drain(memmap(arrays, steps)),
        "device": lambda: drain(feed(subset, steps)),
    }
    rates = {name: steps * BATCH / seconds.cpu for name, seconds in median_times(contenders, repeats=3).items()}
    tracemalloc.start()
    drain(batches.shuffled(as_subset(examples).batch, len(examples.table), BATCH, next(SEEDS), range(20)))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return {
        "Their size, GB": f"{sum(array.nbytes for array in arrays) / 1e9:.1f}",
        "Labels, MB": f"{examples.table.memory_usage(deep=True).sum() / 1e6:.0f}",
        "Reader's memory, MB": f"{peak / 1e6:.0f}",
        FROM_MEMORY: f"{thousands(rates['device'])} ({rates['device'] / rates['memmap']:.2f})",
    }


def from_disk(fed: Iterable[Any], files: Sequence[Path]) -> str:
    """Examples a second on the clock once the kernel has dropped the files, as for a set far larger than memory."""
    for file in files:
        with file.open("rb") as stream:
            os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    start = time.perf_counter()
    count = sum(BATCH for _ in map(jax.block_until_ready, fed))
    return thousands(count / (time.perf_counter() - start))


def thousands(rate: float) -> str:
    return f"{float(f'{rate:.2g}'):,.0f}"


def measure(kind: str, count: int, size: int, folder: Path) -> dict[str, str]:
    """A row of the table, for `size` examples from `count` source files."""
    os.environ["PPGJAX_CACHE"] = str(folder / "cache")
    builder.SHARD_RECORDS = max(SHARD_EXAMPLES * count // size, 1)
    prepared = functools.partial(prepare, Files(folder, count, size), Rows(kind), configs.get("vgtl_bp").data)
    examples, files = prepared(), sorted(folder.glob("cache/*/*.npy"))
    row = {"Examples": f"{len(examples.table):,}"} | from_memory(examples, files)
    del examples
    gc.collect()  # The kernel drops no page that is still mapped.
    if sum(file.stat().st_size for file in files) > COLD_BYTES:
        peer = from_disk(memmap([np.load(file, mmap_mode="r") for file in files], COLD_STEPS // 10), files)
        gc.collect()
        row[FROM_DISK] = f"{from_disk(feed(as_subset(prepared()), COLD_STEPS), files)} ({peer})"
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scratch", type=Path, help="where to write the sets; it must be on a disk")
    scratch, rows = parser.parse_args().scratch, []
    reuse_freed_memory()  # As the commands do.
    for kind, count, size in SETS:
        with tempfile.TemporaryDirectory(dir=scratch) as folder:
            rows.append(pd.Series(measure(kind, count, size, Path(folder)), name=kind))
        print(kind, *rows[-1], sep=" | ", file=sys.stderr, flush=True)
    publish("speed-feed", markdown(pd.DataFrame(rows), "Input"))


if __name__ == "__main__":
    main()
