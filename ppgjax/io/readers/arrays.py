"""Channels from files of named arrays: MAT, HDF5, NPY and NPZ. Nothing is unpickled."""

import functools
import io
import itertools
import math
import struct
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from ppgjax.errors import InputError
from ppgjax.io.readers import cells, files, limits, names, nibp
from ppgjax.io.readers.contents import Channel, Notes, listing

Variables = Iterator[tuple[str, Any]]  # Paths such as data/ppg/fs, with arrays or HDF5 data sets.

_SHORTEST_SIGNAL = 16
_MOST_VARIABLES = 5000
_DEEPEST = 12
_MOST_RECORDS = 32
_COMPRESSED = 15  # The MAT format's tag for a zlib stream.


def read_npy(path: Path, notes: Notes) -> list[Channel]:
    notes.add("A NumPy array.")
    with files.open_bytes(path) as stream:
        return _channels(_walk("", _npy(stream)))


def read_npz(path: Path, notes: Notes) -> list[Channel]:
    """List the channels of a NumPy archive. A scalar such as `fs` gives their rate."""
    notes.add("A NumPy archive.")
    with zipfile.ZipFile(path) as archive:
        limits.check(len(archive.namelist()), _MOST_VARIABLES, "variables")
        return _channels(_walk("", {name[:-4]: _npy(archive.open(name)) for name in archive.namelist()}))


def read_mat(path: Path, notes: Notes) -> list[Channel]:
    """List the channels of a MATLAB file of version 5 to 7. Those in structs and cells have names such as data/ppg."""
    notes.add("A MATLAB file.")
    with files.open_bytes(path) as stream:
        limits.check_unpacked(sum(_mat_sizes(stream)), path.stat().st_size)
        stream.seek(0)
        variables = scipy.io.loadmat(stream, simplify_cells=True)
    if any(isinstance(value, scipy.io.matlab.MatlabOpaque) for value in variables.values()):
        notes.warn("MATLAB tables, strings and other objects cannot be read; save plain arrays, or use writetable.")
    return _channels(_walk("", {name: value for name, value in variables.items() if not name.startswith("__")}))


def read_hdf5(path: Path, notes: Notes) -> list[Channel]:
    """List the channels of an HDF5 file, which includes MATLAB's version 7.3. Only those that are used are loaded."""
    notes.add("An HDF5 or MATLAB v7.3 file.")
    return _channels(hdf5_variables(path))


def hdf5_variables(path: Path) -> list[tuple[str, Any]]:
    """List the contents of an HDF5 file, without following links to other files."""
    import h5py

    # The file stays open so that channels can be loaded later. It closes when nothing refers to it any more.
    variables = list(itertools.islice(_walk("", h5py.File(path, "r")), _MOST_VARIABLES + 1))
    limits.check_unpacked(sum(value.nbytes for _, value in variables), path.stat().st_size)
    return variables


def _npy(stream: Any) -> np.ndarray:
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError(
            "it holds pickled objects, which can run code; save plain arrays with np.savez(ppg=..., fs=...)"
        )
    limits.check(max(shape, default=0), limits.MAX_SAMPLES, "samples in a channel")
    limits.check(math.prod(shape) * dtype.itemsize, limits.MAX_BYTES, "bytes")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def _mat_sizes(stream: io.BufferedIOBase) -> Iterator[int]:
    """The unpacked size of each variable of a v5 file, from its tag."""
    tag = struct.Struct("<II" if stream.read(128).endswith(b"IM") else ">II")
    for count in itertools.count():
        if len(raw := stream.read(tag.size)) < tag.size:
            return
        limits.check(count, _MOST_VARIABLES, "variables")
        kind, size = tag.unpack(raw)
        start = stream.read(min(size, 1024))
        yield tag.unpack(zlib.decompressobj().decompress(start, tag.size))[1] if kind == _COMPRESSED else size
        stream.seek(size - len(start), 1)


def _walk(path: str, value: Any) -> Variables:
    """Flatten structs, cells, groups and attributes."""
    if path.count("/") > _DEEPEST:  # HDF5 groups can hold themselves.
        raise InputError("its variables nest too deeply; save the signals as plain arrays")
    for name, member in _members(value):
        yield from _walk(f"{path}/{name}" if path else str(name), member)
    if _is_hdf5(value, "Dataset"):
        if value.attrs.get("MATLAB_class") == b"char" and value.size < 1000:
            yield path, np.array(["".join(map(chr, row)) for row in np.atleast_2d(value[()].T)])
        elif value.shape is not None and not (value.external or value.is_virtual or value.dtype.names):
            yield path, value
    elif isinstance(value, np.ndarray | np.generic | int | float | str | bytes):
        yield path, np.asarray(value)


def _members(value: Any) -> Iterable[tuple[Any, Any]]:
    if isinstance(value, dict):
        return value.items()
    if _is_hdf5(value, "Group") or _is_hdf5(value, "Dataset"):
        return _hdf5_members(value)
    if type(value).__name__ == "MatlabOpaque":
        return []
    if isinstance(value, np.ndarray) and value.dtype.names:
        return [(name, value[name]) for name in value.dtype.names]
    if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        items = value if isinstance(value, list) else list(value.flat)
        return [] if all(isinstance(item, str | bytes) for item in items) else _records(items)
    return []


def _is_hdf5(value: Any, kind: str) -> bool:
    """Whether a value is an h5py object of this class, without importing h5py if nothing has yet."""
    return "h5py" in sys.modules and isinstance(value, getattr(sys.modules["h5py"], kind))


def _hdf5_members(node: Any) -> Iterator[tuple[Any, Any]]:
    import h5py

    yield from ((name, node.attrs[name]) for name in node.attrs if names.is_rate(name) or _is_caption(name))
    if isinstance(node, h5py.Group):
        # Links to other files are not followed.
        own = (name for name in node if isinstance(node.get(name, getlink=True), h5py.HardLink))
        yield from ((name, node[name]) for name in own if not name.startswith("#"))
    elif node.dtype.names and not (node.external or node.is_virtual):
        limits.check_unpacked(node.nbytes, node.id.get_storage_size())
        yield from _members(node[()])
    elif h5py.check_ref_dtype(node.dtype) and not node.external:
        _records(range(node.size))  # Refuses too many records before any is read.
        yield from _records([node.file[reference] for reference in np.ravel(node[()])])


def _records(items: Any) -> Iterable[tuple[int, Any]]:
    if len(items) > _MOST_RECORDS:
        raise InputError(f"it holds {len(items):,} records, so it is a data set; save one recording to a file")
    return enumerate(items, 1)


def _is_caption(name: str) -> bool:
    """Whether a variable's name says that it holds the names or units of channels."""
    captions = r"labels columns names channels channel_names ch_names sig_name axis0 unit units isi isi_units"
    return name.rpartition("/")[2].lower() in captions.split()


def _channels(found: Iterable[tuple[str, Any]]) -> list[Channel]:
    variables = list(itertools.islice(found, _MOST_VARIABLES + 1))
    limits.check(len(variables), _MOST_VARIABLES, "variables")
    captions = {name: texts(v) for name, v in variables if _is_caption(name) and v.size <= limits.MAX_CHANNELS}
    rates = _rates(variables, captions)
    channels: list[Channel] = []
    for name, value in variables:
        shortest = 2 if nibp.is_cuff(name) else _SHORTEST_SIGNAL
        if value.dtype.kind in "iufMm" and max(value.shape, default=0) >= shortest and value.size:
            for label, load in _vectors(name, value, captions):
                unit = "".join(captions.get(f"{name}/units", captions.get(f"{name}/unit", []))[:1])
                is_clock = value.dtype.kind in "Mm"
                channels.append(Channel(label, len(channels) + 1, load, unit, _rate_of(label, rates), is_clock))
            limits.check(len(channels), limits.MAX_CHANNELS, f"channels ({listing(channels[:3])}, ...)")
    return channels


def texts(value: Any) -> list[str]:
    """Return the elements of an array or HDF5 data set as a flat list of trimmed strings."""
    items = np.ravel(value[()])
    return [(item.decode(errors="replace") if isinstance(item, bytes) else str(item)).strip() for item in items]


def _vectors(name: str, value: Any, captions: dict[str, list[str]]) -> Iterator[tuple[str, Callable[[], np.ndarray]]]:
    """The name and loader of each signal in a variable. A matrix's signals run along its longer side."""
    sides = [side for side in value.shape if side > 1]
    count = value.size // max(sides)
    limits.check(max(sides), limits.MAX_SAMPLES, "samples in a channel")
    if len(sides) > 2 or count > limits.MAX_CHANNELS:
        raise InputError(
            f"{name or 'the array'} has shape {value.shape}, like a data set; save one recording to a file"
        )
    lists = (listed for key, listed in captions.items() if "unit" not in key and "isi" not in key)
    labels = next((listed for listed in lists if len(listed) == count > 1 and any(map(cells.is_word, listed))), None)
    along = max(axis for axis, side in enumerate(value.shape) if side == max(sides))
    for place in range(count):
        index = tuple(slice(None) if axis == along else min(place, side - 1) for axis, side in enumerate(value.shape))
        if labels:
            label = labels[place]
        elif name and count > 1:
            label = f"{name}/{place + 1}"
        else:
            label = name
        yield label, functools.partial(_load, value, index)


def _load(value: Any, index: tuple[Any, ...]) -> np.ndarray:
    values = value[index]
    values = values - np.datetime64(0, "s") if values.dtype.kind == "M" else values
    return values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values


def _rates(variables: list[tuple[str, Any]], captions: dict[str, list[str]]) -> dict[str, float]:
    scalars = {name: value for name, value in variables if value.size == 1 and value.dtype.kind in "iufSUO"}
    amounts = {name: cells.number(texts(v)[0].lower().removesuffix("hz")) for name, v in scalars.items()}
    rates = {name: amount for name, amount in amounts.items() if names.is_rate(name) and amount > 0}
    unit = names.unit_seconds("".join(captions.get("isi_units", [])))
    if unit and amounts.get("isi", 0) > 0:  # AcqKnowledge states the interval between samples.
        rates["isi"] = round(1 / (amounts["isi"] * unit), 6)
    return rates


def _rate_of(name: str, rates: dict[str, float]) -> float | None:
    """The rate whose name shares most words with the channel's, as ppg/fs does with ppg/values. None in a tie."""
    own, kind = set(names.words(name).split()), names.kind(name)
    fitting = [key for key in rates if names.kind(key) in ("", "other", kind) or kind in ("time", "counter")]
    nearness = {key: len(own & set(names.words(key).split())) + (names.kind(key) == kind != "") for key in fitting}
    nearest = {rates[key] for key in fitting if nearness[key] == max(nearness.values())}
    return nearest.pop() if len(nearest) == 1 else None
