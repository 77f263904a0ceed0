"""The pulse logs of Siemens MRI scanners, from the CMRR sequences or the physiological monitoring unit (PMU)."""

import array
import os
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from ppgjax.errors import InputError
from ppgjax.io.readers import files, text
from ppgjax.io.readers.contents import Channel, Notes

_TICKS_PER_SECOND = 400
_TRIGGER_VALUE = 2048
_CMRR_TITLE = re.compile(r"LogDataType\W+=|\bACQ_TIME_TICS\b|\bTime_tics\W+(?P<channel>PULS|RESP|EXT)\b")
_CMRR_SAMPLE = re.compile(r"\W*(?P<tick>\d+)\W+(?:(?P<channel>[A-Z]\w*)\W+)?(?P<value>\d+)\b(?P<trigger>.*TRIGGER)?")

_SETTINGS = 4
_MARKS_FROM = 5000  # Samples have 12 bits; 5000 and 6000 mark a trigger between two of them.
_DAY_MS = 86_400_000
_REMARK = re.compile(r"\b5002\s.*?(?:\s6002\b|\Z)", re.DOTALL)
_SIGNAL = re.compile(r"(?:LOGVERSION_|Logging )(PULS|RESP|ECG|EXT)")
_SUFFIXES = {".puls": "PULS", ".resp": "RESP", ".ecg": "ECG", ".ext": "EXT", ".ext2": "EXT"}


def recognises(opening: files.Opening) -> bool:
    """A PMU log starts with five whole numbers, and has a Siemens suffix, remark or footer."""
    if _CMRR_TITLE.search(opening.text):
        return True
    if not re.match(r"\D{0,3}(?:\d+ +){5}", opening.text):
        return False
    if opening.path.suffix.lower() in _SUFFIXES or re.search(r" 5002 [A-Za-z]", opening.text):
        return True
    with files.open_bytes(opening.path) as stream:
        stream.seek(max(0, stream.seek(0, os.SEEK_END) - 4096))
        return b"LogStartMDHTime" in stream.read().replace(b"\0", b"")


def read(path: Path, notes: Notes) -> list[Channel]:
    title = _CMRR_TITLE.search(files.Opening(path).text)
    return _from_cmrr(path, title["channel"], notes) if title else _from_pmu(path, notes)


def _from_cmrr(path: Path, unnamed: str | None, notes: Notes) -> list[Channel]:
    """A row is a sample. Older logs name their one channel only in the header, and that name is `unnamed`."""
    rows: dict[str, array.array] = defaultdict(lambda: array.array("d"))
    for line in text.lines(path):
        if (row := _CMRR_SAMPLE.match(line)) and (name := row["channel"] or unnamed):
            rows[name].extend((float(row["tick"]), float(row["value"]), bool(row["trigger"])))
    if "PULS" not in rows:
        raise InputError("this Siemens log holds no pulse; give the one whose name ends in _PULS.log")
    notes.add("A Siemens log, timed in ticks of 2.5 ms.")
    return [_channel(name, n, np.reshape(table, (-1, 3))) for n, (name, table) in enumerate(rows.items(), 1)]


def _channel(name: str, number: int, table: np.ndarray) -> Channel:
    """Some versions mark a trigger on a sample's row. Others give it a row of its own, whose value is no sample."""
    ticks, values, is_trigger = table[:, 0], table[:, 1], table[:, 2] > 0
    ticks = np.unwrap(ticks, period=86_400 * _TICKS_PER_SECOND)  # They count from midnight.
    plain = np.unique(ticks[~is_trigger])
    if len(plain) < 2:
        return Channel(name, number, values.copy)
    step = float(np.median(np.diff(plain)))
    kept = ~is_trigger | ((values != _TRIGGER_VALUE) & ((ticks - plain[0]) % step == 0) & ~np.isin(ticks, plain))
    clock = Channel("ticks", 0, lambda: ticks[kept] / _TICKS_PER_SECOND, "s")
    return Channel(name, number, lambda: values[kept], fs=_TICKS_PER_SECOND / step, clock=clock)


def _from_pmu(path: Path, notes: Notes) -> list[Channel]:
    """A PMU log holds settings, samples with remarks and trigger marks among them, and a footer."""
    log = "\n".join(text.lines(path))
    named = _SIGNAL.search(log)
    by_suffix = (_SUFFIXES[suffix] for suffix in map(str.lower, path.suffixes) if suffix in _SUFFIXES)
    signal = named[1] if named else next(by_suffix, "PULS")
    if signal != "PULS":
        raise InputError(f"this is a Siemens log of {signal}; give the one whose name ends in .puls")
    # The log starts with four settings, or up to eight if a remark (code 5002) shows where they end.
    settings = re.match(r"\s*((?:\d+ +){4,8}?)5002 ", log)
    body = re.split(r"\b5003\b|[A-Za-z]", _REMARK.sub(" ", log), maxsplit=1)[0]
    values = np.fromstring(body, sep=" ")[len(settings[1].split()) if settings else _SETTINGS :]
    values = values[values < _MARKS_FROM]
    notes.add("A Siemens PMU log.")
    return [Channel(signal, 1, lambda: values, fs=_rate(log, len(values), notes))]


def _rate(log: str, count: int, notes: Notes) -> float | None:
    """The rate that a remark states, or else the count of samples over the time between the footer's stamps."""
    start, stop = (re.search(rf"Log{end}MDHTime:\s*(\d+)", log) for end in ("Start", "Stop"))
    elapsed_ms = (int(stop[1]) - int(start[1])) % _DAY_MS if start and stop else 0
    counted = 1000 * count / elapsed_ms if elapsed_ms else None
    if stated := re.search(r"PULS_SAMPLES_PER_SECOND = (\d+)", log):
        usual = float(stated[1])
    elif counted:
        usual = min((50.0, 100.0, 200.0, 400.0), key=lambda hz: abs(hz - counted))
    else:
        return None
    if not counted or abs(counted - usual) < 0.01 * usual:
        return usual
    used = usual if stated else round(counted, 3)
    notes.warn(
        f"Its samples and footer give {counted:.4g} Hz, not {usual:g}, so some may be lost; {used:g} Hz is used."
    )
    return used
