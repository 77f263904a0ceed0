"""Channels from WFDB records, each at its own rate, and the cuff in the numerics beside a MIMIC record."""

import contextlib
import datetime
import functools
import itertools
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from ppgjax.errors import InputError
from ppgjax.io.gaps import Skips, skips_for
from ppgjax.io.readers import dates, files, limits, names, nibp
from ppgjax.io.readers.contents import Channel, Notes
from ppgjax.io.readers.wfdb_headers import MOST_BYTES, NOTHING, Header, Signal, header_text, read_header
from ppgjax.io.readers.wfdb_samples import Block, decode, frames_held, take_inventory

PIECE_FRAMES = 2**23  # 18.6 hours at 125 Hz.


def wfdb_header(path: Path) -> Path | None:
    """The header of the WFDB record that a path means, or None if it means none."""
    if path.suffix == ".hea":
        return path
    if not path.is_file():
        header = Path(f"{path}.hea")
        return header if header.is_file() else None
    for stem in (path.stem, path.stem.rpartition("_")[0]):
        header = path.with_name(f"{stem}.hea")
        if header.is_file() and header.stat().st_size < MOST_BYTES:
            lines = header_text(header).splitlines()
            if any(line.split()[:1] == [path.name] for line in lines):
                return header
    return None


def wfdb_pieces(header: Path) -> list[int]:
    """The numbers of the pieces that hold samples, or [] if the record can be read whole."""
    with contextlib.suppress(InputError, OSError):  # A damaged header is reported when its record is read.
        record = read_header(header)
        spans = _stated_spans(record)
        length = _stated_frames(record)
        frames = length - skips_for(_gaps(spans, length), record.fs or 1.0).total
        if frames * _most_per_frame(record) > limits.MAX_SAMPLES:
            limits.check_seconds(spans[-1][1] / (record.fs or 1))
            pieces = (range(start // PIECE_FRAMES, math.ceil(stop / PIECE_FRAMES)) for start, stop in spans)
            return sorted({piece for each in pieces for piece in each})
    return []


def _stated_frames(record: Header) -> int:
    """A record's length, gaps included. If its header does not say, that of its longest file."""
    stated = sum(frames for _, frames in record.segments) if record.segments else record.frames
    return stated or max((frames_held(record, signal) for signal in record.signals), default=0)


def _stated_spans(record: Header) -> list[tuple[int, int]]:
    """The first frame of each segment that is not a gap, and the frame after its last."""
    segments = record.segments or [("", _stated_frames(record))]
    placed = zip(segments, itertools.accumulate(frames for _, frames in segments), strict=True)
    return [(stop - frames, stop) for (name, frames), stop in placed if name != NOTHING and frames]


def _most_per_frame(record: Header) -> int:
    """The samples in a frame of the fastest signal, as the first header that lists signals has it."""
    paths = (record.beside(f"{name}.hea") for name, _ in record.segments)
    first = next(filter(None, paths), None)
    return max((signal.per_frame for signal in (read_header(first) if first else record).signals), default=1)


def read_wfdb(header: Path, notes: Notes, piece: int | None = None) -> list[Channel]:
    """List the channels of a record, or of one piece of `PIECE_FRAMES`. What is absent or damaged becomes a gap."""
    if "::" in str(header.absolute()):  # The library would read that as a chain of addresses.
        raise InputError("a WFDB record's path cannot hold '::'; rename it")
    record = read_header(header)
    fs = record.fs or limits.RATE_RANGE_HZ[1]  # Without a rate, keep enough of each gap for any that may be given.
    limits.check_seconds(max(record.frames, sum(frames for _, frames in record.segments)) / fs)
    first, last = (0, math.inf) if piece is None else (piece * PIECE_FRAMES, (piece + 1) * PIECE_FRAMES)
    if piece is not None and not 0 <= first < (length := _stated_frames(record)):
        raise InputError(f"there is no piece {piece}; give one from 0 to {(length - 1) // PIECE_FRAMES}")
    notes.add("A WFDB record.")
    inventory = take_inventory(record, first, last, notes)
    span = range(first, int(min(last, inventory.frames)))
    blocks = [block for each in inventory.blocks.values() for block in each]
    filled = sorted({(block.start - first, block.start + block.frames - first) for block in blocks})
    most_per_frame = max(block.signal.per_frame for block in blocks)
    skips = skips_for(_gaps(filled, len(span)), fs, most_per_frame)
    limits.check((len(span) - skips.total) * most_per_frame, limits.MAX_SAMPLES, "samples in a channel")

    channels, start = [], dates.later(record.start, first / fs)
    for number, (key, listed) in enumerate(inventory.signals.items(), 1):
        own = inventory.blocks.get(key, [])
        signal = own[0].signal if own else listed
        load = functools.partial(_values, signal, own, span, skips, notes)
        rate = record.fs * signal.per_frame if record.fs else None
        own_skips = skips.scaled(signal.per_frame)
        channels.append(Channel(listed.name, number, load, signal.unit, rate, skips=own_skips, origin=start))
    return channels


def _gaps(filled: list[tuple[int, int]], frames: int) -> np.ndarray:
    """The start and stop of what lies before, between and after some spans, which are in order and may overlap."""
    starts, stops = np.minimum([(0, 0), *filled, (frames, frames)], frames).T
    gaps = np.column_stack([np.maximum.accumulate(stops)[:-1], starts[1:]])
    return gaps[gaps[:, 0] < gaps[:, 1]]


def _values(signal: Signal, blocks: list[Block], span: range, skips: Skips, notes: Notes) -> np.ndarray:
    """A signal's blocks in one array, in the unit and at the rate of `signal`."""
    values = np.full((len(span) - skips.total) * signal.per_frame, np.nan)
    left_out = []
    for block in blocks:
        start, stop = max(span.start - block.start, 0), min(span.stop - block.start, block.frames)
        if start >= stop:
            continue
        try:
            samples = _converted(decode(block, start, stop), block.signal, signal)
        except (ValueError, RuntimeError) as error:  # A FLAC file that is damaged in the middle gives the second.
            left_out.append(f"{block.signal.file}: {' '.join(str(error).split())[:100]}")
            continue
        at = skips.stored(block.start + start - span.start) * signal.per_frame
        values[at : at + len(samples)] = samples
    if left_out:
        notes.warn(f"{len(left_out):,} of {len(blocks):,} segments of {signal.name!r} are gaps ({left_out[0]}).")
    return values


def _converted(samples: np.ndarray, own: Signal, wanted: Signal) -> np.ndarray:
    """A segment may store a signal otherwise than the first did."""
    if own.per_frame != wanted.per_frame:
        raise InputError("its rate differs from the first segment's")
    if bool(names.pressure_unit(own.unit)) != bool(names.pressure_unit(wanted.unit)):
        raise InputError(f"its unit is {own.unit!r}, and the first segment's is {wanted.unit!r}")
    samples *= names.mmhg_per_unit("", own.unit) / names.mmhg_per_unit("", wanted.unit)
    return samples


def numerics_file(header: Path) -> Path | None:
    """A MIMIC record's numerics, if it has any: `<record>n.csv.gz` in IV, and `<record>n.hea` in II and III."""
    paths = (header.with_name(f"{header.stem}n{ending}") for ending in (".csv.gz", ".csv", ".hea"))
    return next((path for path in paths if path.is_file()), None)


def cuff_channels(header: Path, piece: int | None, notes: Notes) -> list[Channel]:
    """The channels of a record's cuff, on a clock that counts seconds from the start of the piece."""
    if not (path := numerics_file(header)):
        return []
    record = read_header(header)
    before = (piece or 0) * PIECE_FRAMES / (record.fs or np.nan)
    try:
        with files.blamed_on(path.name):
            times, channels = _from_record(path, record, notes) if path.suffix == ".hea" else _from_table(path, record)
    except InputError as error:
        notes.warn(f"The cuff was left out: {error}.")
        return []
    clock = Channel("time", 0, lambda: times - before, "s")
    return [replace(channel, clock=clock) for channel in channels]


def _from_table(path: Path, record: Header) -> tuple[np.ndarray, list[Channel]]:
    """A row comes whenever the monitor sends any number. Its time counts ticks of the record's counter."""
    import pandas as pd  # Slow to load, and most records have no numerics.

    files.format_of(path)  # Checks its size.
    with files.open_bytes(path) as stream:
        table = pd.read_csv(stream, usecols=lambda name: name == "time" or nibp.is_cuff(name), dtype=float)
    times = (table.pop("time").to_numpy() - record.first_tick) / record.ticks_per_second
    return times, [Channel(name, 0, table[name].to_numpy) for name in table]


def _from_record(path: Path, record: Header, notes: Notes) -> tuple[np.ndarray, list[Channel]]:
    channels = [c for c in read_wfdb(path, Notes(notes.file, is_held=True)) if nibp.is_cuff(c.name) and c.fs]
    if not channels:
        return np.zeros(0), []
    values = [channel.values for channel in channels]  # Now, so that a damaged file costs only the cuff.
    times = channels[0].skips.true(np.arange(len(values[0]))) / channels[0].fs
    listed = [Channel(c.name, 0, x.copy, c.unit) for c, x in zip(channels, values, strict=True)]
    return times + _seconds_between(record.start, read_header(path).start), listed


def _seconds_between(first: dates.Moment | None, second: dates.Moment | None) -> float:
    """Numerics may start before or after their waves. Without dates, they start within half a day."""
    if first is None or second is None:
        return 0.0
    if isinstance(first, datetime.datetime) and isinstance(second, datetime.datetime):
        return (second - first).total_seconds()
    a, b = (3600 * x.hour + 60 * x.minute + x.second + x.microsecond / 1e6 for x in (first, second))
    return (b - a + dates.DAY_SECONDS / 2) % dates.DAY_SECONDS - dates.DAY_SECONDS / 2
