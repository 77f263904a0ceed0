"""Digests that tell whether two sets of files and settings are the same."""

import hashlib
import json
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from ppgjax.io.paths import Location, cache_folder

BLOCK_BYTES = 1 << 18
BLOCKS = 64


def digest(*parts: Any) -> str:
    """16 hexadecimal digits that stand for the parts, which may be anything that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:16]


def remembered(key: str, compute: Callable[[], str]) -> str:
    """A digest that is slow to compute, kept in the cache under one that is quick."""
    file = cache_folder() / "digests" / key
    file.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{file}.lock"):
        if not (file.exists() and re.fullmatch(rb"[0-9a-f]{16}", file.read_bytes())):
            file.write_text(compute())
        return file.read_text()


def signal_digest(x: np.ndarray, dtype: Any = np.float32) -> int:
    """A 64-bit number that two signals share if their samples are equal once rounded to `dtype`."""
    return int.from_bytes(hashlib.sha256(x.astype(dtype).tobytes()).digest()[:8], "little", signed=True)


def files_digest(files: Sequence[Location], whole: bool = False) -> str:
    """A digest of files' names and contents, which survives a copy to another machine.

    A file of over 16 MiB is sampled, unless `whole` asks for every byte.
    """
    return digest([(file.name, _content_digest(file, whole)) for file in files])


def _content_digest(file: Location, whole: bool) -> str:
    try:
        with file.open("rb") as stream:
            content = hashlib.sha256(str(size := stream.seek(0, os.SEEK_END)).encode())
            for offset in range(0, size, BLOCK_BYTES if whole else max(BLOCK_BYTES, size // BLOCKS)):
                stream.seek(offset)
                content.update(stream.read(BLOCK_BYTES))
    except OSError:
        return "unreadable"  # Its record is skipped and counted when its turn comes.
    return content.hexdigest()


def stamp(file: Path) -> list[int]:
    """A file's size and times. Any program can set the time of writing back, but none that of the last change."""
    status = file.stat()
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def sampled_stamps(files: Sequence[Path]) -> list[list[int]]:
    """The stamps of the files that `files_digest` only samples, to catch an edit that falls between the samples."""
    return [stamp(file) for file in files if file.exists() and file.stat().st_size > BLOCKS * BLOCK_BYTES]
