"""The tracks in a Vital Recorder file: a gzipped run of packets that declare a device or a track, or hold its values.

The authors' library forgets a track's samples when the track is declared again, and does not report a file cut short.
"""

import struct
import zlib
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ppgjax.io.readers import files, limits
from ppgjax.io.readers.contents import Notes

_TRACK, _VALUES, _DEVICE = 0, 1, 9  # Kinds of packet.
_WAVE, _NUMBER = 1, 2  # Kinds of track. Others hold text.
_TYPES = dict(enumerate(["<f4", "<f8", "<i1", "<u1", "<i2", "<u2", "<i4", "<u4"], 1))
_PACKET = struct.Struct("<BI10xH")  # Its kind, its length and, if it holds values, the number of their track.
_SCALE = struct.Struct("<12xfddxI")  # A track's rate, gain, offset and device, after its limits and colour.


@dataclass(frozen=True, eq=False)
class Track:
    """A signal, in blocks of samples or single numbers. `fs` is 0 for numbers."""

    name: str
    unit: str
    fs: float
    times: np.ndarray  # Of each block's first sample, in seconds since 1970.
    sizes: np.ndarray
    values: np.ndarray  # The blocks end to end, in the track's unit.

    @property
    def device(self) -> str:
        return self.name.rpartition("/")[0]

    def only(self, blocks: np.ndarray) -> "Track":
        """The track with these blocks, in this order."""
        if np.array_equal(blocks, np.arange(len(self.sizes))):
            return self
        sizes, firsts = self.sizes[blocks], (np.cumsum(self.sizes) - self.sizes)[blocks]
        samples = np.repeat(firsts - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
        return Track(self.name, self.unit, self.fs, self.times[blocks], sizes, self.values[samples])


@dataclass(frozen=True)
class _Declaration:
    name: str
    unit: str
    fs: float
    dtype: np.dtype
    gain: float
    offset: float


def read_tracks(path: Path, is_wanted: Callable[[str, float], bool], notes: Notes) -> tuple[list[Track], int]:
    """The tracks that are wanted, by name and rate, and the minutes by which the recorder's clock was ahead of UTC."""
    content, is_whole = _unpacked(path)
    header_size, minutes_behind = struct.unpack_from("<Hh", content, 8)
    is_packed = header_size >= 27 and content[36] == 1
    packets, end = _packets(content, 10 + header_size, is_wanted)
    if not is_whole or end != len(content):
        notes.warn("The file is cut short or damaged, and was read up to that point; download or export it again.")
    parts = defaultdict(list)
    for declared, places in packets.items():
        if places:
            parts[declared.name, declared.unit, declared.fs].append(
                _track(content, declared, np.array(places), is_packed)
            )
    return [_joined(tracks) for tracks in parts.values()], -minutes_behind


def _unpacked(path: Path) -> tuple[bytearray, bool]:
    """As much of the file as can be unpacked, and whether that is all of it."""
    content, size = bytearray(), path.stat().st_size
    with files.open_bytes(path) as stream:
        try:
            while block := stream.read1(2**20):
                content += block
                limits.check_unpacked(len(content), size)
        except (EOFError, OSError, zlib.error):
            return content, False
    return content, True


def _packets(
    content: bytearray, at: int, is_wanted: Callable[[str, float], bool]
) -> tuple[dict[_Declaration, list[int]], int]:
    """Where each wanted track's packets of values start, and where the last whole packet ends."""
    devices: dict[int, str] = {}
    found: dict[_Declaration, list[int]] = defaultdict(list)
    by_number: dict[int, list[int]] = {}
    end, unpack = len(content), _PACKET.unpack_from
    content += bytes(_PACKET.size)  # So that the last packet's head can be unpacked, however short it is.
    while at < end:
        kind, size, number = unpack(content, at)
        if at + 5 + size > end:
            break
        if kind == _VALUES:
            if number in by_number:
                by_number[number].append(at)
        elif kind == _DEVICE:
            (kind_name, name), _ = _texts(content[at + 9 : at + 5 + size], 2)
            devices[int.from_bytes(content[at + 5 : at + 9], "little")] = name or kind_name
        elif kind == _TRACK:
            number, declared = _declaration(content[at + 5 : at + 5 + size], devices)
            by_number.pop(number, None)
            if declared and is_wanted(declared.name, declared.fs):
                by_number[number] = found[declared]
        at += 5 + size
    del content[end:]
    return found, at


def _texts(packet: bytearray, count: int) -> tuple[list[str], bytearray]:
    """The texts at the start of a packet, each of which follows its length, and the bytes after them."""
    texts = []
    for _ in range(count):
        stop = 4 + int.from_bytes(packet[:4], "little")
        texts.append(packet[4:stop].decode(errors="replace"))
        packet = packet[stop:]
    return texts, packet


def _declaration(packet: bytearray, devices: dict[int, str]) -> tuple[int, _Declaration | None]:
    number, kind, code = struct.unpack_from("<HBB", packet)
    (name, unit), rest = _texts(packet[4:], 2)
    fs, gain, offset, device = _SCALE.unpack_from(rest + bytes(_SCALE.size))  # The last fields may be left out.
    if code not in _TYPES or not (kind == _NUMBER or (kind == _WAVE and fs > 0)):
        return number, None
    name = f"{devices[device]}/{name}" if device in devices else name
    return number, _Declaration(name, unit, fs if kind == _WAVE else 0.0, np.dtype(_TYPES[code]), gain, offset)


def _track(content: bytearray, declared: _Declaration, places: np.ndarray, is_packed: bool) -> Track:
    def field(starts: np.ndarray, dtype: str) -> np.ndarray:
        return np.frombuffer(content, np.uint8)[starts[:, None] + np.arange(np.dtype(dtype).itemsize)].view(dtype)[:, 0]

    times, ends = field(places + 7, "<f8"), places + 5 + field(places + 1, "<u4")
    starts = places + 7 + field(places + 5, "<u2") + (4 if declared.fs else 0)
    sizes = field(np.minimum(starts, ends) - 4, "<u4").astype(int) if declared.fs else np.ones(len(places), int)
    stops = starts + sizes * declared.dtype.itemsize
    is_sound = (sizes > 0) & (stops <= ends) & np.isfinite(times)
    limits.check(int(sizes[is_sound].sum()), limits.MAX_SAMPLES, "samples in a channel")
    spans = zip(starts[is_sound].tolist(), stops[is_sound].tolist(), strict=True)
    stored = np.frombuffer(b"".join([content[start:stop] for start, stop in spans]), declared.dtype)
    values = stored.astype(float)
    if declared.fs and stored.dtype.kind != "f":
        values *= declared.gain
        values += declared.offset
        if is_packed:  # Gaps are marked with the whole number that lies furthest from zero.
            values[stored == (np.iinfo(stored.dtype).min or np.iinfo(stored.dtype).max)] = np.nan
    return Track(declared.name, declared.unit, declared.fs, times[is_sound], sizes[is_sound], values)


def _joined(parts: list[Track]) -> Track:
    """One track, in order of time, from what was stored under each of its declarations."""
    track = parts[0]
    if len(parts) > 1:
        arrays = zip(*((part.times, part.sizes, part.values) for part in parts), strict=True)
        track = Track(track.name, track.unit, track.fs, *map(np.concatenate, arrays))
    return track.only(np.argsort(track.times, kind="stable"))
