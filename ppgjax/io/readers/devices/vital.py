"""Vital Recorder's files (.vital), as in VitalDB.

A track is a list of blocks of samples, each with the time of its first. Those times are either exact, as in VitalDB,
or the times at which the blocks arrived.
"""

import datetime
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ppgjax.errors import InputError
from ppgjax.io.gaps import Skips, skips_for
from ppgjax.io.readers import dates, files, limits, names, nibp
from ppgjax.io.readers.contents import Channel, Notes
from ppgjax.io.readers.devices.stamps import steady_clock
from ppgjax.io.readers.devices.vital_packets import Track, read_tracks

_EXACT_SHARE = 0.9  # A track's times are exact if this share of its blocks start where the one before ends.
_CROWDED, _CROWDED_SECONDS = 1.4, 10.0  # Late blocks never bring so many more samples than the rate for so long.


class _Grid(NamedTuple):
    """The PPG's grid: its blocks' times and true places, its skips, and how many samples are stored."""

    times: np.ndarray
    places: np.ndarray
    skips: Skips
    length: int


def read(path: Path, notes: Notes, tracks: Sequence[str] | None = None) -> list[Channel]:
    """List the waves and the cuff's numbers. `tracks` names the only waves to load, such as "SNUADC/PLETH"."""
    if not files.is_gzipped(path) or files.format_of(path) != "vital":
        raise InputError("this Vital Recorder file is unpacked or damaged; give the .vital file as it was recorded")

    def is_wanted(name: str, fs: float) -> bool:
        return name.endswith(tuple(tracks or [""])) if fs else nibp.is_cuff(name)

    notes.add("A Vital Recorder file.")
    found, minutes_ahead = read_tracks(path, is_wanted, notes)
    waves = [_without_overlaps(_without_copies(track, notes), notes) for track in found if track.fs]
    if any(names.kind(track.name) == "ppg" and not len(track.sizes) for track in waves):
        raise InputError("two different signals are stored as its PPG throughout; leave this file out")
    kept = [track for track in [*waves, *(track for track in found if not track.fs)] if len(track.sizes)]
    zone = datetime.timezone(datetime.timedelta(minutes=minutes_ahead), "local")
    return _channels(kept, datetime.datetime.fromtimestamp(0, zone))


def _overlaps(track: Track) -> np.ndarray:
    """For each block, whether much of it lies in the time of the blocks before."""
    durations = track.sizes / track.fs
    covered = np.maximum.accumulate(track.times + durations)[:-1] - track.times[1:]
    return np.append(False, covered > np.maximum(durations[1:] / 4, 2 / track.fs))[: len(durations)]


def _without_copies(track: Track, notes: Notes) -> Track:
    """Some of VitalDB's cases hold many blocks twice."""
    firsts = np.cumulative_sum(track.sizes, include_initial=True)
    overlaps = _overlaps(track)
    is_copy, last_seen = np.zeros(len(overlaps), bool), dict[bytes, float]()
    for block in np.flatnonzero(overlaps | np.roll(overlaps, -1)).tolist():
        samples = track.values[firsts[block] : firsts[block + 1]].tobytes()
        is_copy[block] = track.times[block] - last_seen.get(samples, -np.inf) < track.sizes[block] / track.fs / 2
        if not is_copy[block]:
            last_seen[samples] = track.times[block]
    if is_copy.any():
        notes.warn(f"Blocks of {track.name!r} that are stored twice were read once ({is_copy.sum():,}).")
    return track.only(np.flatnonzero(~is_copy))


def _without_overlaps(track: Track, notes: Notes) -> Track:
    """Where two streams share a track, nothing says which is right. Blocks that only arrived late overlap too."""
    if not (overlaps := _overlaps(track)).any():
        return track
    totals = np.cumulative_sum(track.sizes, include_initial=True) / track.fs
    before, after = (np.searchsorted(track.times, track.times + side * _CROWDED_SECONDS / 2) for side in (-1, 1))
    span = np.minimum(track.times + _CROWDED_SECONDS / 2, track.times[-1] + track.sizes[-1] / track.fs)
    span -= np.maximum(track.times - _CROWDED_SECONDS / 2, track.times[0])
    crowded = np.cumulative_sum(totals[after] - totals[before] > _CROWDED * span + 2, include_initial=True)
    overlaps |= np.roll(overlaps, -1)
    is_exact = np.sum(_continues(track) & ~overlaps) > _EXACT_SHARE * np.sum(~overlaps)
    is_mixed = overlaps & (is_exact | (crowded[after] > crowded[before]))
    if is_mixed.any():
        notes.warn(f"Where {track.name!r} holds two signals at once, there is a gap ({is_mixed.sum():,} blocks).")
    return track.only(np.flatnonzero(~is_mixed))


def _channels(tracks: list[Track], epoch: datetime.datetime) -> list[Channel]:
    """If the PPG's device keeps exact time, its tracks lie on one grid, so that no sample is interpolated."""
    ppg = next((track for track in tracks if track.fs and names.kind(track.name) == "ppg"), None)
    together = [x for x in tracks if ppg and (x.device, x.fs) == (ppg.device, ppg.fs)]
    is_exact = all(len(x.sizes) == 1 or _continues(x)[1:].mean() >= _EXACT_SHARE for x in together)
    grid = _grid(ppg) if ppg and is_exact else None
    first = float(grid.times[0]) if grid else 0.0  # The other tracks' clocks count from here.
    origin, channels = dates.later(epoch, first), []
    for number, track in enumerate(tracks, 1):
        channel = Channel(track.name, number, track.values.view, track.unit, track.fs or None)
        if grid and track in together:
            channel.load, channel.skips, channel.origin = functools.partial(_on_grid, track, grid), grid.skips, origin
        elif track.fs:
            channel.clock = steady_clock(functools.partial(_stamps, track, first), origin)
        else:
            channel.clock = Channel("time stamps", 0, (track.times - first).view, "s")
        channels.append(channel)
    return channels


def _stamps(track: Track, first: float) -> np.ndarray:
    shifts = track.times - first - (np.cumsum(track.sizes) - track.sizes) / track.fs
    return np.repeat(shifts, track.sizes) + np.arange(len(track.values)) / track.fs


def _continues(track: Track) -> np.ndarray:
    """For each block, whether it starts within half a sample of where the one before ends."""
    return np.append(False, np.abs(np.diff(track.times) * track.fs - track.sizes[:-1]) < 0.5)


def _places(track: Track, by_time: np.ndarray) -> np.ndarray:
    """Where each block starts: right after the one that it continues, or else where its time puts it."""
    end_to_end = np.cumsum(track.sizes) - track.sizes
    first_of_run = np.maximum.accumulate(np.where(_continues(track), 0, np.arange(len(track.sizes))))
    return np.round(by_time[first_of_run]).astype(int) + end_to_end - end_to_end[first_of_run]


def _grid(ppg: Track) -> _Grid:
    limits.check_seconds(float(ppg.times[-1] - ppg.times[0]))
    places = _places(ppg, (ppg.times - ppg.times[0]) * ppg.fs)
    ends = np.maximum.accumulate(places + ppg.sizes)
    skips = skips_for(np.column_stack([ends[:-1], places[1:]]), ppg.fs)
    length = int(ends[-1]) - skips.total
    limits.check(length, limits.MAX_SAMPLES, "samples in a channel, gaps included")
    return _Grid(ppg.times, places, skips, length)


def _on_grid(track: Track, grid: _Grid) -> np.ndarray:
    # Stamps are sums of rounded durations, and stray by a few samples in hours. So count from the nearest PPG block.
    near = np.maximum(np.searchsorted(grid.times, track.times, "right") - 1, 0)
    starts = _places(track, grid.places[near] + (track.times - grid.times[near]) * track.fs)
    shifts = starts - (np.cumsum(track.sizes) - track.sizes)
    if not shifts.any() and not grid.skips.total and len(track.values) == grid.length:
        return track.values
    places = np.repeat(shifts, track.sizes) + np.arange(len(track.values))
    inside = (places >= 0) & (places < grid.length + grid.skips.total)
    values = np.full(grid.length, np.nan)
    values[grid.skips.stored(places[inside])] = track.values[inside]
    return values
