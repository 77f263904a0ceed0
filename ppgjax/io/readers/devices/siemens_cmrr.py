"""The logs of Siemens MRI scanners that count ticks, as the CMRR sequences write them: a row for each sample."""

import array
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from ppgjax.errors import InputError
from ppgjax.io.readers import files, text
from ppgjax.io.readers.contents import Channel, Notes

_TICKS_PER_SECOND = 400
_TRIGGER_VALUE = 2048
_TITLE = re.compile(r"LogDataType\W+=|\bACQ_TIME_TICS\b|\bTime_tics\W+(?P<channel>PULS|RESP|EXT)\b")
_SAMPLE = re.compile(r"\W*(?P<tick>\d+)\W+(?:(?P<channel>[A-Z]\w*)\W+)?(?P<value>\d+)\b(?P<trigger>.*TRIGGER)?")


def recognises(opening: files.Opening) -> bool:
    """Check for a header that names the log's data type or its column of ticks."""
    return bool(_TITLE.search(opening.text))


def read(path: Path, notes: Notes) -> list[Channel]:
    """List the channels of a CMRR log."""
    title = _TITLE.search(files.Opening(path).text)
    unnamed = title["channel"] if title else None  # Older logs name their one channel only in the header.
    rows: dict[str, array.array] = defaultdict(lambda: array.array("d"))
    for line in text.lines(path):
        if (row := _SAMPLE.match(line)) and (name := row["channel"] or unnamed):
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
