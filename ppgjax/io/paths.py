"""Paths on a disk or in a Google Cloud Storage bucket, and the location of the cache."""

import importlib.util
import os
import re
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any, Protocol, Self, runtime_checkable

from ppgjax.errors import InputError

SCHEME = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]+):/+(.*)")  # One slash is enough: `pathlib` turns gs:// into gs:/.
DRIVE_MOUNTS = ("/content/drive/", "/content/gdrive/")


@runtime_checkable
class Location(Protocol):
    """What a `pathlib.Path` on a disk and an `etils.epath.Path` in a bucket can both do."""

    @property
    def name(self) -> str: ...
    @property
    def suffix(self) -> str: ...
    @property
    def parent(self) -> Self: ...
    def __truediv__(self, name: str, /) -> Self: ...
    def __fspath__(self) -> str: ...
    def with_name(self, name: str) -> Self: ...
    def resolve(self) -> Self: ...
    def exists(self) -> bool: ...
    def is_file(self) -> bool: ...
    def is_dir(self) -> bool: ...
    def iterdir(self) -> Iterable[Self]: ...
    def mkdir(self, *, parents: bool = False, exist_ok: bool = False) -> None: ...
    def open(self, mode: str) -> IO[Any]: ...
    def read_bytes(self) -> bytes: ...
    def read_text(self, encoding: str | None = None) -> str: ...
    def write_bytes(self, data: bytes, /) -> int: ...
    def unlink(self, missing_ok: bool = False) -> None: ...


def locate(name: str | os.PathLike[str]) -> Location:
    """Turn a user's name for a folder or file into a path. The file itself need not exist."""
    if not (remote := SCHEME.match(os.fspath(name))):
        return Path(name).expanduser()
    if remote[1] != "gs":
        raise InputError(f"{remote[1]}:// is not supported; give a folder on a disk, or a gs:// bucket")
    _set_up_buckets()
    from etils import epath

    bucket = f"gs://{remote[2].partition('/')[0]}"
    try:
        next(epath.Path(bucket).iterdir(), None)
    except Exception as error:  # gcsfs, Google's login and the HTTP client share no base class.
        remedy = "check its name, and log in with `gcloud auth application-default login`"
        raise InputError(f"cannot read the bucket {bucket} ({type(error).__name__}); {remedy}") from error
    return epath.Path(f"gs://{remote[2]}")


def on_disk(name: str | os.PathLike[str], what: str) -> Path:
    """Turn a user's name for a folder or file into a path, where a bucket will not do."""
    if SCHEME.match(os.fspath(name)):
        raise InputError(f"{what} must be on a disk, not at {name}; copy it there, or mount the bucket with gcsfuse")
    return Path(name).expanduser()


def _set_up_buckets() -> None:
    if importlib.util.find_spec("gcsfs") is None:
        raise InputError("gs:// needs gcsfs; install the `gcs` extra of ppgjax")
    import fsspec.config

    settings = fsspec.config.conf.setdefault("gcs", {})
    settings["use_listings_cache"] = False  # Other hosts write to the same folders.
    if os.environ.get("STORAGE_EMULATOR_HOST"):  # With an emulator, never contact Google for a login or metadata.
        settings.setdefault("token", "anon")
        os.environ.setdefault("GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT", "false")


def in_bucket(path: Location) -> bool:
    """Tell whether a path is a gs:// address rather than on a disk."""
    return str(path).startswith("gs://")


def on_drive(path: Location) -> bool:
    """Tell whether a path is on Google Drive as Colab mounts it, where deleted files still take up room."""
    return not in_bucket(path) and str(path.resolve()).startswith(DRIVE_MOUNTS)


def write(path: Location, content: str | bytes) -> None:
    """Write a file atomically, so that an interruption never leaves half of it."""
    partial = path if in_bucket(path) else path.with_name(f".{path.name}.part")
    partial.parent.mkdir(parents=True, exist_ok=True)
    partial.write_bytes(content.encode() if isinstance(content, str) else content)
    if partial is not path:
        os.replace(partial, path)


def children(folder: Location) -> list[Location]:
    """List a folder's files and subfolders in sorted order. The list is empty if there is no such folder."""
    return sorted(folder.iterdir(), key=lambda child: child.name) if folder.is_dir() else []


def files_under(folder: Location) -> list[Location]:
    """List the files in a folder and all its subfolders. The list is empty if there is no such folder."""
    files = []
    for child in children(folder):
        files += files_under(child) if child.is_dir() else [child]
    return files


def copy_folder(source: Location, target: Location) -> None:
    """Copy every file under one folder to another. Either may be in a bucket."""
    for file in files_under(source):
        copy = target / str(file).removeprefix(f"{source}/")
        copy.parent.mkdir(parents=True, exist_ok=True)
        with file.open("rb") as reader, copy.open("wb") as writer:
            shutil.copyfileobj(reader, writer, 1 << 24)


def remove_folder(folder: Location) -> None:
    """Delete a folder and everything in it, if it exists."""
    for file in files_under(folder):
        if on_drive(file):
            file.write_bytes(b"")  # Drive keeps deleted files in its trash, so empty the file first.
        file.unlink()
    if not in_bucket(folder):
        shutil.rmtree(folder, ignore_errors=True)


def cache_folder() -> Path:
    """Return the local cache of examples, weights and compiled programs. It may be deleted between runs.

    It is PPGJAX_CACHE if that names a local folder, and otherwise ppgjax/ in the user's cache folder.
    """
    chosen = os.environ.get("PPGJAX_CACHE", "")
    default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "ppgjax"
    return Path(chosen if chosen and not SCHEME.match(chosen) else default).expanduser()


def shared_cache() -> Location | None:
    """Return the bucket that PPGJAX_CACHE names, or None. Each host copies what it needs into its local cache."""
    chosen = os.environ.get("PPGJAX_CACHE", "")
    return locate(chosen) if SCHEME.match(chosen) else None


def keep_compiled_programs() -> None:
    """Turn on JAX's compilation cache, unless the user has placed it already. Call this before importing JAX."""
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(cache_folder() / "compiled"))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")  # A run has dozens of small programs.
