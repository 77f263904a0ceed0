"""Finding a data set's files, and blaming the right record when one cannot be read."""

import os
import re
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path
from typing import Generic, TypeVar

from ppgjax.errors import InputError

K = TypeVar("K")
V = TypeVar("V")

DAMAGED = "the file is damaged or has another layout"


def natural_order(path: Path) -> list[str | int]:
    """Make a sort key that puts part_2 before part_10."""
    return [int(piece) if i % 2 else piece for i, piece in enumerate(re.split(r"(\d+)", path.as_posix().lower()))]


def walk(folder: Path) -> Iterator[Path]:
    """List the files below a folder, following links."""
    seen = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        yield from (Path(parent, name) for name in names if not name.startswith((".", "~$")))


def locate(path: str, remedy: str) -> Path:
    if not path:
        raise InputError(f"data.path is not set; {remedy}")
    root = Path(path).expanduser().absolute()
    if not root.exists():
        raise InputError(f"{path} does not exist; {remedy}")
    return root


def find(path: str, pattern: str, what: str, remedy: str) -> list[Path]:
    """Find the files at or below a path whose names fit a pattern, in natural order. `what` names them if none do."""
    root = locate(path, remedy)
    found = [file for file in (walk(root) if root.is_dir() else [root]) if re.fullmatch(pattern, file.name, re.I)]
    if not found:
        raise InputError(f"found no {what} in {path}; {remedy}")
    return sorted(found, key=natural_order)


def refuse_copies(files: Sequence[Path], key: Callable[[Path], object] = lambda file: file.name.lower()) -> None:
    """Refuse a folder that holds a set twice: its records would share names and could straddle a split."""
    first: dict[object, Path] = {}
    for file in files:
        if (other := first.setdefault(key(file), file)) != file:
            raise InputError(f"{other} and {file} look like two copies of a data set; set data.path to one of them")


def relative_name(file: Path, path: str) -> str:
    """Name a file by its place in a data set, which tells apart files of one name."""
    root = Path(path).expanduser().absolute()
    return Path(os.path.relpath(file, root if root.is_dir() else root.parent)).as_posix()


@contextmanager
def blaming(name: str, file: Path | None = None) -> Iterator[None]:
    """Turn any failure into InputError("name: reason"), keeping the file's name out of the reason.

    `name` is the record's. The report groups records by reason, so a reason must not name one.
    """
    try:
        yield
    except InputError as error:
        if isinstance(error.__cause__, FileNotFoundError):
            raise InputError(f"{name}: a file is missing") from error
        own_names = "|".join(re.escape(str(own)) for own in ([name, file, file.name, file.stem] if file else [name]))
        reason = re.sub(rf"^(?:{own_names}): ", "", str(error))
        raise InputError(f"{name}: {reason.replace(str(file), 'the file') if file else reason}") from error
    except FileNotFoundError as error:
        raise InputError(f"{name}: a file is missing") from error
    except PermissionError as error:
        raise InputError(f"{name}: no permission to read the file") from error
    except Exception as error:  # Parsers fail on damaged files with every kind of exception.
        raise InputError(f"{name}: {DAMAGED}") from error


class Shelf:
    """Numbers the records of files that hold many. A file that does not open counts as one bad record."""

    def __init__(self, files: Sequence[Path], count: Callable[[Path], int]) -> None:
        self._files = files
        self._faults: dict[Path, str] = {}
        self.counts = {file: self._count(file, count) for file in files}
        self._starts = [0, *accumulate(self.counts.values())]
        if len(self._faults) == len(files):
            raise InputError(f"{self._faults[files[0]]}; check data.name and data.path, or download the set again")

    def _count(self, file: Path, count: Callable[[Path], int]) -> int:
        try:
            with blaming(file.name):
                if not (records := count(file)):
                    raise InputError("the file holds no records")
                return records
        except InputError as error:
            self._faults[file] = str(error)
            return 1

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, index: int) -> tuple[Path, int]:
        """A record's file, and its position in that."""
        index = range(len(self))[index]
        slot = bisect_right(self._starts, index) - 1
        file = self._files[slot]
        if file in self._faults:
            raise InputError(self._faults[file])
        return file, index - self._starts[slot]


class Latest(Generic[K, V]):
    """Remembers one costly load. The old one is dropped before the next is made, and a failure is not tried again."""

    def __init__(self, load: Callable[[K], V]) -> None:
        self._load = load
        self._held: dict[K, V | Exception] = {}

    def __getstate__(self) -> dict[str, object]:
        """A copy starts empty, since an open file cannot go with it."""
        return {"_load": self._load, "_held": {}}

    def __call__(self, key: K) -> V:
        if key not in self._held:
            self._held.clear()
            try:
                self._held[key] = self._load(key)
            except Exception as error:
                self._held[key] = error
        if isinstance(held := self._held[key], Exception):
            raise held.with_traceback(None)
        return held
