"""The text of a WFDB header.

The wfdb library refuses a whole record for a fault in a field that does not matter here, such as the date. This parser
reads only the fields that are needed. The library still decodes the samples.
"""

import datetime
import math
import re
from dataclasses import dataclass
from pathlib import Path

from ppgjax.errors import InputError
from ppgjax.io.readers import cells, dates, files, limits

MOST_BYTES = 2**22
NOTHING = "~"  # In place of a segment's name it marks a gap, and in place of a file's name a signal without samples.
_DEFAULT_FS = 250.0
_DEFAULT_GAIN = 200.0

_RECORD_LINE = re.compile(
    r"[^\s/]+(?P<segments>/\d+)?\s+(?P<count>\d+)(?:\s+(?P<fs>[^\s/]+)(?:/(?P<ticks>[^\s(]*)(?:\((?P<first>\S*)\))?\S*)?)?"
    r"(?:\s+(?P<frames>\S+)(?:\s+(?P<time>\S+)\s*(?P<date>\S*).*)?)?"
)
_SEGMENT_LINE = re.compile(r"(?P<name>\S+)\s+(?P<frames>\d+)(?:\s.*)?")
_SIGNAL_LINE = re.compile(
    r"(?P<file>\S+)\s+(?P<format>\d+)(?:x(?P<per_frame>\d+))?(?::(?P<skew>\d+))?(?:\+(?P<offset>\d+))?"
    r"(?:\s+(?P<gain>[^\s(/]*)(?:\((?P<baseline>[^)]*)\))?(?:/(?P<unit>\S*(?: Hg| H2O)?))?)?"
    r"(?P<numbers>(?:\s+-?\d+(?!\S)){0,5})(?:\s+(?P<name>.*))?"
)


@dataclass(frozen=True)
class Signal:
    """One signal's line."""

    file: str
    format: str  # Such as "16" or "212".
    per_frame: int  # Its rate is this many times the record's.
    skew: int  # The frames by which it lags the others in the file.
    offset: int  # The bytes before the file's first sample.
    first_value: int  # Format 8 stores differences from this.
    gain: float  # Counts per unit. NaN if the line's is not a number.
    baseline: float  # The count that stands for zero.
    unit: str  # "adu" if the signal is not calibrated.
    name: str


@dataclass(frozen=True)
class Header:
    """A header, which lists either signals, or the name and the frames of each segment."""

    path: Path
    fs: float | None  # Frames a second, if that is a positive number.
    frames: int  # 0 if the length is not stated.
    stated_signals: int
    ticks_per_second: float  # Of the record's counter.
    first_tick: float
    start: dates.Moment | None
    signals: tuple[Signal, ...] = ()
    segments: tuple[tuple[str, int], ...] = ()

    def beside(self, name: str) -> Path | None:
        """The file of this name in the header's folder. None if it is not there, or the name leads elsewhere."""
        file = self.path.parent / name
        return file if file.name == name and "::" not in name and file.is_file() else None


def header_text(path: Path) -> str:
    limits.check(path.stat().st_size, MOST_BYTES, "bytes in a header")
    return files.decoded(path.read_bytes().rstrip(b"\0\x1a"))


def read_header(path: Path) -> Header:
    lines = [line.strip() for line in header_text(path).splitlines()]
    first, *rest = [line for line in lines if line and not line.startswith("#")] or [""]
    record = _match(_RECORD_LINE, first, "first line")
    fs = _number(record["fs"]) if record["fs"] else _DEFAULT_FS
    frames = int(record["frames"]) if (record["frames"] or "").isdecimal() else 0
    count = int(record["count"])
    counter = _number(record["ticks"]) if record["ticks"] else fs, _number(record["first"] or "0")
    common = (path, fs if fs > 0 else None, frames, count, *counter, _start(record["time"] or "", record["date"] or ""))
    if record["segments"]:
        segments = (_match(_SEGMENT_LINE, line, "list of segments") for line in rest)
        return Header(*common, segments=tuple((segment["name"], int(segment["frames"])) for segment in segments))
    # Words after the last signal are a comment that lacks its "#".
    listed = rest[:count] + [line for line in rest[count:] if _SIGNAL_LINE.fullmatch(line) and "." in line.split()[0]]
    limits.check(len(listed), limits.MAX_CHANNELS, "channels")
    return Header(*common, signals=tuple(_signal(line) for line in listed))


def _start(time: str, date: str) -> dates.Moment | None:
    """The format reads 5:30 as minutes and seconds, and writes midnight without a date for "unknown"."""
    time = "0:" * (2 - time.count(":")) + time
    start = dates.moment(f"{date} {time}", "DMY") or dates.moment(time, "DMY")
    return None if start == datetime.time() else start


def _match(pattern: re.Pattern[str], line: str, part: str) -> re.Match[str]:
    if not (match := pattern.fullmatch(line)):
        raise InputError(f"the {part} of the WFDB header is damaged; download or export it again")
    return match


def _signal(line: str) -> Signal:
    fields = _match(_SIGNAL_LINE, line, "list of signals")
    _resolution, zero, first_value, *_ = [*map(int, fields["numbers"].split()), 0, 0, 0]
    gain = _number(fields["gain"] or "0")
    return Signal(
        file=fields["file"],
        format=fields["format"],
        per_frame=int(fields["per_frame"] or 1) or 1,
        skew=int(fields["skew"] or 0),
        offset=int(fields["offset"] or 0),
        first_value=first_value,
        gain=gain or _DEFAULT_GAIN,
        baseline=_number(fields["baseline"]) if fields["baseline"] else zero,
        unit=(fields["unit"] or "") if gain else "adu",
        name=fields["name"] or "",
    )


def _number(text: str) -> float:
    """A finite number, with a decimal point or comma; otherwise NaN. In "1,000" the comma could be either."""
    value = cells.number(text)
    return math.nan if math.isinf(value) or re.fullmatch(r"-?\d,000", text) else value
