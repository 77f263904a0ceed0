"""Prepared arrays on disk: one NumPy file for each input, mapped into memory and read a batch at a time."""

import contextlib
import json
import mmap
import resource
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ppgjax.errors import InputError

NAMES = "arrays.json"


class Store:
    """The arrays of one or more prepared data sets, whose rows are numbered one set after the other."""

    def __init__(self, folders: Sequence[Path]) -> None:
        self._sets = [_open_arrays(folder) for folder in folders]
        self._on_disk = True  # Whether the last batch needed the disk, as the next then probably does.

    def __len__(self) -> int:
        return sum(map(_rows_in, self._sets))

    def followed_by(self, other: "Store") -> "Store":
        """A store of these rows and then the other's. Nothing is copied."""
        joined = Store([])
        joined._sets = [*self._sets, *other._sets]
        return joined

    def read(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        rows, before = np.asarray(rows, np.int64), _disk_reads()
        if len(rows) and not 0 <= rows.min() <= rows.max() < len(self):
            raise IndexError(f"rows must be from 0 to {len(self) - 1}")
        batch = self._from_sets(rows)
        self._on_disk = _disk_reads() > before
        return batch

    def _from_sets(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        first = self._sets[0]
        if len(self._sets) == 1:
            return {name: self._gather(array, rows) for name, array in first.items()}
        batch = {name: np.empty((len(rows), *array.shape[1:]), array.dtype) for name, array in first.items()}
        start = 0
        for arrays in self._sets:
            inside = (start <= rows) & (rows < start + _rows_in(arrays))
            for name, array in arrays.items():
                batch[name][inside] = self._gather(array, rows[inside] - start)
            start += _rows_in(arrays)
        return batch

    def _gather(self, array: np.memmap, rows: np.ndarray) -> np.ndarray:
        if self._on_disk and array.size:
            _request(array, rows)
        return np.asarray(array)[rows]


def write_arrays(folder: Path, blocks: Iterable[Mapping[str, np.ndarray]], count: int) -> None:
    """Write blocks of rows one after the other, holding only one block in memory.

    Every block has the same names, and under each name rows of one shape and type. `count` is the rows of all blocks.
    """
    with contextlib.ExitStack() as stack:
        files: dict[str, BinaryIO] = {}
        kinds: dict[str, str] = {}
        for block in blocks:
            for name, array in block.items():
                kind = f"{array.dtype} {array.shape[1:]}"
                if kinds.setdefault(name, kind) != kind:
                    raise InputError(f"{name!r} has rows of {kinds[name]} and of {kind}; have prepare give one kind")
                if name not in files:
                    files[name] = stack.enter_context((folder / f"array-{len(files)}.npy").open("wb"))
                    header = {"descr": array.dtype.str, "fortran_order": False, "shape": (count, *array.shape[1:])}
                    np.lib.format.write_array_header_1_0(files[name], header)
                files[name].write(array.tobytes())
    (folder / NAMES).write_text(json.dumps(list(files)))


def _open_arrays(folder: Path) -> dict[str, np.memmap]:
    names = json.loads((folder / NAMES).read_text())
    return {name: np.load(folder / f"array-{number}.npy", mmap_mode="r") for number, name in enumerate(names)}


def _rows_in(arrays: Mapping[str, np.ndarray]) -> int:
    return len(next(iter(arrays.values())))


def _disk_reads() -> int:
    """A count that rises whenever this process reads from a disk, and not from the kernel's cache."""
    usage = resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_inblock + usage.ru_majflt


def _request(array: np.memmap, rows: np.ndarray) -> None:
    """Have the kernel fetch all these rows from the disk at once.

    Left alone, it would wait for each row in turn, and also read the rows around it, which are not needed.
    """
    row_bytes = array.strides[0]
    starts = array.offset + rows * row_bytes
    into_page = starts % mmap.PAGESIZE  # A request must start where a page does.
    advise = array.base.madvise  # type: ignore[union-attr]
    for start, length in zip((starts - into_page).tolist(), (into_page + row_bytes).tolist(), strict=True):
        advise(mmap.MADV_WILLNEED, start, length)
