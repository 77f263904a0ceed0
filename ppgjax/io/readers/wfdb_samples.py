"""The samples of a WFDB record: which are on the disk, where in time they belong, and their values.

A record is one segment, or a list of them. What is absent or damaged becomes a gap, with a warning.
"""

import contextlib
import errno
import math
import os
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ppgjax.errors import InputError
from ppgjax.io.readers.contents import Notes
from ppgjax.io.readers.wfdb_headers import NOTHING, Header, Signal, read_header

# A signal's name in lower case, and how many before it in its header have the same.
Key = tuple[str, int]

_ABSENT = "is absent, so its time is a gap"
_FLAC_BLOCK = 4096


@dataclass(frozen=True)
class Block:
    """One signal in one segment."""

    header: Header  # The segment's.
    place: int  # The signal's place in that header, from 0.
    start: int  # The frame of the record at which the segment starts.
    frames: int  # How many can be read.

    @property
    def signal(self) -> Signal:
        return self.header.signals[self.place]


@dataclass
class Inventory:
    frames: int = 0  # Of the whole record, gaps included.
    signals: dict[Key, Signal] = field(default_factory=dict)  # The first description of each.
    blocks: dict[Key, list[Block]] = field(default_factory=dict)
    faults: dict[str, list[str]] = field(default_factory=dict)  # The files that have each kind of fault.

    def fault(self, kind: str, file: str) -> None:
        """Remember that a file has a fault. `kind` completes a sentence that starts with the file's name."""
        self.faults.setdefault(kind, []).append(file)


def take_inventory(record: Header, first: int, last: int | float, notes: Notes) -> Inventory:
    """Find the samples of a record from one frame to another, without decoding them."""
    inventory = Inventory()
    if record.segments:
        _add_segments(inventory, record, first, last)
    else:
        inventory.frames = _add_signals(inventory, record, 0, record.frames)
    if not inventory.blocks:
        _refuse(record, inventory)
    for kind, listed in inventory.faults.items():
        name, *others = dict.fromkeys(listed)
        likewise = f" The same goes for {len(others):,} more." if others else ""
        notes.warn(f"{name} {kind}.{likewise}")
    return inventory


def _refuse(record: Header, inventory: Inventory) -> None:
    if absent := inventory.faults.get(_ABSENT):
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(record.path.parent / absent[0]))
    if inventory.faults:
        raise InputError(f"no samples can be read, as a file {next(iter(inventory.faults))}; download it again")
    raise InputError("it lists no samples; name the record's main header, or another piece")


def _add_segments(inventory: Inventory, record: Header, first: int, last: int | float) -> None:
    for name, frames in record.segments:
        start = inventory.frames
        is_wanted = not frames or (start < last and start + frames > first)
        if name != NOTHING and is_wanted and (segment := _segment(inventory, record, name, frames)):
            held = _add_signals(inventory, segment, start, frames or segment.frames)
            frames = frames or held
        inventory.frames += frames
    if record.frames and record.frames != inventory.frames:
        kind = f"states {record.frames:,} frames, but its segments add up to {inventory.frames:,}, which is used"
        inventory.fault(kind, record.path.name)


def _segment(inventory: Inventory, record: Header, name: str, frames: int) -> Header | None:
    """A segment's header, unless it is unusable. One of no frames only lists the signals, and can be spared."""
    file = f"{name}.hea"
    if not (path := record.beside(file)):
        inventory.fault(_ABSENT if frames else "is absent, but is not needed", file)
        return None
    try:
        segment = read_header(path)
    except (InputError, OSError):
        segment = None
    if segment is None or segment.segments:
        inventory.fault("is damaged, so its time is a gap", file)
        return None
    if frames and segment.fs and record.fs and not math.isclose(segment.fs, record.fs, rel_tol=1e-4):
        inventory.fault("states another rate than its record, so its time is a gap", file)
        return None
    return segment


def _add_signals(inventory: Inventory, header: Header, start: int, frames: int) -> int:
    """Add a block for each signal of a segment, whose length may be 0 for unknown. Returns the longest's frames."""
    one_per_file = {signal.file: signal for signal in header.signals if signal.file != NOTHING}
    held = {file: frames_held(header, signal) for file, signal in one_per_file.items()}
    # If a line is missing, samples would go to the wrong signals. Files of the stated size show that none is.
    if len(header.signals) != header.stated_signals and set(held.values()) - {frames}:
        inventory.fault("does not list as many signals as it announces, and was left out", header.path.name)
        return 0
    seen, longest = Counter[str](), 0
    for place, signal in enumerate(header.signals):
        name = signal.name.casefold()
        key = (name, seen[name])
        seen[name] += 1
        inventory.signals.setdefault(key, signal)
        if signal.file != NOTHING and (usable := _usable_frames(inventory, header, signal, held[signal.file], frames)):
            inventory.blocks.setdefault(key, []).append(Block(header, place, start, usable))
            longest = max(longest, usable)
    return longest


def _usable_frames(inventory: Inventory, header: Header, signal: Signal, held: int, stated: int) -> int:
    if not header.beside(signal.file):
        inventory.fault(_ABSENT, signal.file)
    elif not held:
        inventory.fault("is empty or in an unknown format, so its time is a gap", signal.file)
    elif math.isnan(signal.gain + signal.baseline):
        inventory.fault(f"gives {signal.name!r} a gain that is not a number, so that is left out", header.path.name)
        return 0
    elif held < stated:
        inventory.fault(f"holds {held:,} of the {stated:,} frames that its header states", signal.file)
    return min(held, stated or held)


def frames_held(header: Header, signal: Signal) -> int:
    """Count the frames in a signal's file, without decoding it unless it is damaged."""
    from wfdb.io._signal import BYTES_PER_SAMPLE, COMPRESSED_FMTS

    file, sharing = header.beside(signal.file), [other for other in header.signals if other.file == signal.file]
    if file is None or signal.format not in BYTES_PER_SAMPLE:
        return 0
    if signal.format in COMPRESSED_FMTS:
        return max(_flac_samples(file) - sharing[0].offset, 0) // signal.per_frame
    frame_bytes = BYTES_PER_SAMPLE[signal.format] * sum(other.per_frame for other in sharing)
    return max(int((file.stat().st_size - sharing[0].offset) / frame_bytes + 1e-6), 0)


def _flac_samples(file: Path) -> int:
    """A FLAC file that was cut short still states its full length. Then count the blocks that can be decoded."""
    import soundfile

    with contextlib.suppress(soundfile.SoundFileError), soundfile.SoundFile(file) as sound:
        sound.seek(-1, soundfile.SEEK_END)
        if len(sound.read(1)):
            return sound.frames
    count = 0
    with contextlib.suppress(soundfile.SoundFileError), soundfile.SoundFile(file) as sound:
        while len(block := sound.read(_FLAC_BLOCK, "int16")):
            count += len(block)
    return count


def decode(block: Block, start: int, stop: int) -> np.ndarray:
    """Read some frames of a block, in its unit, with NaN where samples are marked as invalid."""
    # The library's public reader would parse the header again, and refuse it for the faults that are tolerated here.
    from wfdb.io._signal import INVALID_SAMPLE_VALUE, _rd_segment

    signals, signal = block.header.signals, block.signal
    first = 0 if signal.format == "8" else start  # Format 8 stores differences, which are summed from the beginning.
    (counts,) = _rd_segment(
        file_name=[each.file for each in signals],
        dir_name=str(block.header.path.absolute().parent),  # An absolute path keeps the library off the network.
        pn_dir=None,
        fmt=[each.format for each in signals],
        n_sig=len(signals),
        sig_len=block.frames,
        byte_offset=[each.offset for each in signals],
        samps_per_frame=[each.per_frame for each in signals],
        skew=[each.skew for each in signals],
        init_value=[each.first_value for each in signals],
        sampfrom=first,
        sampto=stop,
        channels=[block.place],
        ignore_skew=False,
    )
    counts = counts[(start - first) * signal.per_frame :]
    values = (counts.astype(np.float64) - signal.baseline) / signal.gain
    values[counts == INVALID_SAMPLE_VALUE[signal.format]] = np.nan
    return values
