"""The cache's folders: filling one once, sharing it through a bucket, and noticing when it is damaged."""

import json
import logging
import os
import secrets
import shutil
import zlib
from collections.abc import Callable
from pathlib import Path

import jax

from ppgjax.data.digests import stamp
from ppgjax.errors import InputError
from ppgjax.io import paths

log = logging.getLogger(__name__)

# Written last. In a folder it lists the other files; in a bucket it names the upload that is whole.
COMPLETE = "complete"
CHUNK_BYTES = 1 << 24


def ensure(folder: Path, build: Callable[[], None], title: str) -> None:
    """Leave a folder of the cache whole: as it is, copied from the bucket that PPGJAX_CACHE names, or built anew.

    `build` fills the empty folder, and `title` names it in the log. The caller must hold the folder's lock.
    """
    if _is_whole(folder):
        return
    if (folder / COMPLETE).exists():
        log.warning("the cache in %s is damaged, and is made again", folder)
    bucket = paths.shared_cache()
    shared = bucket / folder.name if bucket else None
    try:
        if shared and _download(shared, folder, title):
            return
        log.info("Preparing %s in %s", title, folder)
        _empty(folder)
        build()
        _seal(folder)
    except (OSError, RuntimeError) as error:
        if "No space left" not in str(error):
            raise
        shutil.rmtree(folder, ignore_errors=True)
        raise InputError(f"the disk of {folder.parent} is full; make room, or set PPGJAX_CACHE elsewhere") from error
    if shared and jax.process_index() == 0:
        upload = secrets.token_hex(4)  # A bucket has no locks, so each upload has a folder of its own.
        paths.copy_folder(folder, shared / upload)
        paths.write(shared / COMPLETE, upload)


def _download(shared: paths.Location, folder: Path, title: str) -> bool:
    """Copy the bucket's folder, if it has one, and say whether that gave a whole one."""
    if not (shared / COMPLETE).exists():
        return False
    log.info("Copying the prepared %s from %s", title, shared)
    _empty(folder)
    paths.copy_folder(shared / (shared / COMPLETE).read_text(), folder)
    if _is_whole(folder):
        return True
    log.warning("the cache in %s is damaged, and is made again", shared)
    return False


def _empty(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(exist_ok=True)


def _seal(folder: Path) -> None:
    """List each file with its checksum, once it is safely on the disk."""
    listing = {}
    for file in sorted(folder.iterdir()):
        with file.open("r+b") as stream:
            os.fsync(stream.fileno())
        listing[file.name] = {"checksum": _checksum(file), "stamp": stamp(file)}
    paths.write(folder / COMPLETE, json.dumps(listing))


def _is_whole(folder: Path) -> bool:
    """Whether every file is as listed. Only one whose stamp differs is read, so this is quick."""
    try:
        listing = json.loads((folder / COMPLETE).read_bytes())
        touched = [name for name in listing if stamp(folder / name) != listing[name]["stamp"]]
        if not listing or any(_checksum(folder / name) != listing[name]["checksum"] for name in touched):
            return False
    except (OSError, ValueError, KeyError, TypeError):  # A file is missing, or the listing itself is damaged.
        return False
    if touched:  # They were copied or touched, but are sound. Note that, or every run would read them again.
        for name in touched:
            listing[name]["stamp"] = stamp(folder / name)
        paths.write(folder / COMPLETE, json.dumps(listing))
    return True


def _checksum(file: Path) -> int:
    checksum = 0
    with file.open("rb") as stream:
        while chunk := stream.read(CHUNK_BYTES):
            checksum = zlib.crc32(chunk, checksum)
    return checksum
