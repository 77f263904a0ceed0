"""Vital Recorder's files (.vital), as in VitalDB, through the vitaldb library.

A track is a list of blocks of samples, each with the time of its first. Those times are either exact, as in VitalDB,
or the times at which the blocks arrived.
"""

import contextlib
import functools
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ppgjax.errors import InputError
from ppgjax.io.gaps import Skips, skips_for
from ppgjax.io.readers import files, limits, names
from ppgjax.io.readers.contents import Channel, Notes
from ppgjax.io.readers.devices.libraries import library
from ppgjax.io.readers.devices.stamps import steady_clock

_WAVE = 1  # Other tracks hold numbers such as the heart rate, or text.
_EXACT_SHARE = 0.9  # A track's times are exact if this share of its blocks start where the one before ends.


class _Grid(NamedTuple):
    """The PPG's grid: its blocks' times and true places, its skips, and how many samples are stored."""

    times: np.ndarray
    places: np.ndarray
    skips: Skips
    length: int


def recognises(opening: files.Opening) -> bool:
    """Tell whether Vital Recorder wrote a file."""
    return opening.head.startswith(b"VITA") and opening.head[5:8] == bytes(3)


def read(path: Path, notes: Notes, tracks: Sequence[str] | None = None) -> list[Channel]:
    """List the waveforms of a file.

    `tracks` is the only tracks to load, such as "SNUADC/PLETH", which saves time and memory. None for all.
    """
    if not files.is_gzipped(path):
        raise InputError("this Vital Recorder file is unpacked or damaged; give the .vital file as it was recorded")
    # The library prints its errors. Given an absolute path, it never turns to the network.
    with library("vitaldb", notes) as vitaldb, contextlib.redirect_stdout(io.StringIO()):
        file = vitaldb.VitalFile()
        if not file.load_vital(str(path.resolve()), tracks):
            raise InputError("this Vital Recorder file is damaged; export it again")
    notes.add("A Vital Recorder file.")
    waves = [track for track in file.trks.values() if track.type == _WAVE and track.srate > 0 and track.recs]
    limits.check(len(waves), limits.MAX_CHANNELS, "channels")
    for track in waves:
        track.recs.sort(key=lambda block: block["dt"])
        limits.check(int(_sizes(track).sum()), limits.MAX_SAMPLES, "samples in a channel")
    channels = [_channel(track, number, file.packed) for number, track in enumerate(waves, 1)]
    _share_the_ppgs_clock(dict(zip(channels, waves, strict=True)))
    return channels


def _times(track: Any) -> np.ndarray:
    return np.array([block["dt"] for block in track.recs])


def _sizes(track: Any) -> np.ndarray:
    return np.array([len(block["val"]) for block in track.recs])


def _channel(track: Any, number: int, is_packed: bool) -> Channel:
    def stamps() -> np.ndarray:
        return np.concatenate([block["dt"] + np.arange(len(block["val"])) / track.srate for block in track.recs])

    load = functools.partial(_values, track, is_packed)
    return Channel(track.dtname, number, load, track.unit, track.srate, clock=steady_clock(stamps))


def _values(track: Any, is_packed: bool) -> np.ndarray:
    """A track's samples, end to end. A packed file marks gaps with the whole number that lies furthest from zero."""
    stored = np.concatenate([block["val"] for block in track.recs])
    if stored.dtype.kind == "f":
        return stored
    filler = np.iinfo(stored.dtype).min or np.iinfo(stored.dtype).max
    return np.where(is_packed & (stored == filler), np.nan, stored * float(track.gain) + track.offset)


def _share_the_ppgs_clock(tracks: dict[Channel, Any]) -> None:
    """If the PPG's device keeps exact time, lay its tracks on one grid, so that no sample is interpolated."""
    ppg = next((track for track in tracks.values() if names.kind(track.dtname) == "ppg"), None)
    if ppg is None:
        return
    together = {channel: x for channel, x in tracks.items() if (x.dname, x.srate) == (ppg.dname, ppg.srate)}
    if any(len(track.recs) > 1 and _continues(track)[1:].mean() < _EXACT_SHARE for track in together.values()):
        return
    grid = _grid(ppg)
    clock = Channel("time stamps", 0, lambda: grid.times[0] + grid.skips.true(np.arange(grid.length)) / ppg.srate, "s")
    for channel, track in together.items():
        channel.load, channel.clock = functools.partial(_on_grid, channel.load, track, grid), clock


def _continues(track: Any) -> np.ndarray:
    """For each block, whether it starts within half a sample of where the one before ends."""
    return np.append(False, np.abs(np.diff(_times(track)) * track.srate - _sizes(track)[:-1]) < 0.5)


def _places(track: Any, by_time: np.ndarray) -> np.ndarray:
    """Where each block starts: right after the one that it continues, or else where its time puts it."""
    sizes = _sizes(track)
    end_to_end = np.cumsum(sizes) - sizes
    first_of_run = np.maximum.accumulate(np.where(_continues(track), 0, np.arange(len(sizes))))
    return np.round(by_time[first_of_run]).astype(int) + end_to_end - end_to_end[first_of_run]


def _grid(ppg: Any) -> _Grid:
    times = _times(ppg)
    limits.check_seconds(float(times[-1] - times[0]))
    places = _places(ppg, (times - times[0]) * ppg.srate)
    ends = np.maximum.accumulate(places + _sizes(ppg))
    skips = skips_for(np.column_stack([ends[:-1], places[1:]]), ppg.srate)
    length = int(ends[-1]) - skips.total
    limits.check(length, limits.MAX_SAMPLES, "samples in a channel, gaps included")
    return _Grid(times, places, skips, length)


def _on_grid(load: Any, track: Any, grid: _Grid) -> np.ndarray:
    times, sizes = _times(track), _sizes(track)
    # Stamps are sums of rounded durations, and stray by a few samples in hours. So count from the nearest PPG block.
    near = np.maximum(np.searchsorted(grid.times, times, "right") - 1, 0)
    starts = _places(track, grid.places[near] + (times - grid.times[near]) * track.srate)
    places = np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
    inside = (places >= 0) & (places < grid.length + grid.skips.total)
    values = np.full(grid.length, np.nan)
    values[grid.skips.stored(places[inside])] = load()[inside]
    return values
