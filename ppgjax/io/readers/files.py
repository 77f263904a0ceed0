"""Opening a file, and telling its format from its first bytes: extensions are often wrong."""

import contextlib
import functools
import gzip
import io
import os
import zipfile
from collections.abc import Iterator
from pathlib import Path

import charset_normalizer
import numpy as np

from ppgjax.errors import InputError
from ppgjax.io.readers import limits

HDF5 = b"\x89HDF\r\n\x1a\n"
# The encodings that people's files are in, by preference. Given every code page, the library misreads short tables.
_ENCODINGS = {"utf_32": 0, "utf_16": 0, "utf_8": 1, "cp1252": 2, "latin_1": 3, "utf_16_le": 4, "utf_16_be": 4}
_REFUSED = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a pickle, which can run code; save it as NPZ or CSV",
    (b"\xd0\xcf\x11\xe0",): "an old or encrypted Excel workbook; save it as plain xlsx or CSV",
    (b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!\x1a", b"\x1f\x8b"): "an archive; unpack it first",
    (b"PAR1", b"ARROW1"): "a Parquet or Arrow table; save it as CSV",
    (b"version https://git-lfs",): "a Git LFS pointer; fetch the data with `git lfs pull`",
}


@contextlib.contextmanager
def blamed_on(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn any error into an InputError that names the file: libraries raise many kinds at a damaged one."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None
    except MemoryError:
        raise InputError(f"{os.fspath(path)}: too large for this machine's memory; split it") from None
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"{error.filename or os.fspath(path)}: {error.strerror}; check the path") from error
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise InputError(f"{os.fspath(path)}: damaged or cut short ({cause}); export it again") from error


def local(path: str | os.PathLike[str]) -> Path:
    if "://" in os.fspath(path):
        raise InputError("only local files are read; download it first")
    return Path(path).expanduser()


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(2) == b"\x1f\x8b"


def open_bytes(path: Path) -> gzip.GzipFile | io.BufferedReader:
    """Open a file for binary reading, decompressing it on the way if it is gzipped."""
    return gzip.GzipFile(path) if is_gzipped(path) else path.open("rb")


def encoding_of(content: bytes) -> str | None:
    """The encoding of some text, or None if the bytes are not text. This alone decides how bytes become text."""
    # The library scores prose. By that measure a table is a mess, and "°C" in UTF-8 reads better as "Â°C".
    fitting = charset_normalizer.from_bytes(content, cp_isolation=list(_ENCODINGS), threshold=3.0)
    best = min(fitting, key=lambda x: (str(x).count("\0") > len(str(x)) / 3, _ENCODINGS[x.encoding]), default=None)
    return None if best is None else best.encoding


def decoded(content: bytes) -> str:
    """Some bytes as text, or "" if they are not text."""
    encoding = encoding_of(content)
    return content.decode(encoding, "replace").removeprefix("\ufeff") if encoding else ""


class Opening:
    """The first 16 KiB of a file, after any decompression, by which its format is recognised."""

    def __init__(self, path: Path) -> None:
        with open_bytes(path) as stream:
            self.path, self.head = path, stream.read(2**14)

    @functools.cached_property
    def text(self) -> str:
        return decoded(self.head).replace("\0", "").replace("\r", "\n")


def format_of(path: Path) -> str:
    """Tell a file's format from its contents, and check that it is within the limits of size."""
    if path.is_dir():
        raise InputError("this is a folder; name a file in it")
    if path.exists() and not path.is_file():
        raise InputError("this is a pipe or a device; save the data to a file first")
    limits.check(path.stat().st_size, limits.MAX_BYTES, "bytes")
    if not (head := Opening(path).head):
        raise InputError("the file is empty; export it again")
    found = _format_from(head)
    if found == "vital":
        return found  # Its reader checks the size as it unpacks, and keeps what precedes any damage.
    if is_gzipped(path) and found in ("zip", "hdf5"):
        raise InputError("this format cannot be read while gzipped; unpack it first")
    if is_gzipped(path) or (found == "text" and path.stat().st_size > min(limits.MAX_SAMPLES, limits.MAX_VALUES)):
        _check_length(path, count_lines=found == "text")
    return _zip_format(path) if found == "zip" else found


def _format_from(head: bytes) -> str:
    for signatures, what in _REFUSED.items():
        if head.startswith(signatures):
            raise InputError(f"this is {what}")
    marked = {
        "hdf5": HDF5 in (head[:8], head[512:520]),
        "mat": head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"),
        "npy": head.startswith(b"\x93NUMPY"),
        "zip": head.startswith(b"PK\x03\x04"),
        "edf": head.startswith(b"0       ") and len(head) > 256 and b"\n" not in head[:256],
        "vital": head.startswith(b"VITA") and head[5:8] == bytes(3),
        "bdf": head.startswith(b"\xffBIOSEMI"),
    }
    return next((name for name, matches in marked.items() if matches), "text")


def _check_length(path: Path, count_lines: bool) -> None:
    """Refuse a file that is too large before parsing it. Bytes are counted, since gzip's stated size may be false."""
    packed, unpacked, lines, separators = path.stat().st_size, 0, 0, 0
    count_values = count_lines and (is_gzipped(path) or packed > limits.MAX_VALUES)
    with open_bytes(path) as stream:
        while block := stream.read(2**18):
            unpacked += len(block)
            codes = np.frombuffer(block, np.uint8)
            lines += int(np.count_nonzero(codes == ord("\n")) or block.count(b"\r")) if count_lines else 0
            separators += max(int(np.count_nonzero(codes == mark)) for mark in b",;\t") if count_values else 0
            limits.check_unpacked(unpacked, packed)
            limits.check(lines, limits.MAX_SAMPLES, "lines")
            limits.check(separators, limits.MAX_VALUES, "values")


def _zip_format(path: Path) -> str:
    with zipfile.ZipFile(path) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
    limits.check_unpacked(sum(sizes.values()), path.stat().st_size)
    if "xl/workbook.xml" in sizes:
        limits.check(sum(sizes.values()), limits.MAX_WORKBOOK_BYTES, "bytes in an unpacked workbook")
        return "xlsx"
    if all(name.endswith(".npy") for name in sizes):
        return "npz"
    raise InputError("this is a zip archive but neither xlsx nor NPZ; unpack it, or save it as xlsx or CSV")
