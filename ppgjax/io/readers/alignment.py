"""Putting channels on the PPG's grid, and making one signal of several, as when a monitor renames a channel."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ppgjax.errors import InputError
from ppgjax.io.readers.contents import Channel
from ppgjax.io.readers.sampling import Sampling
from ppgjax.signal.filters import between_gaps, lowpass, resample, runs

_SHORTEST_SPLICE_SECONDS = 1.0  # It is not worth changing channels for less.


def on_same_clock(channel: Channel, ppg: Channel, grid: Sampling) -> np.ndarray:
    """Align a channel that starts with the PPG, at the same rate or at one that the file states."""
    if channel.fs and ppg.fs and channel.fs != ppg.fs:
        return grid.even(_resampled(channel.values, channel.fs, ppg.fs, len(ppg.values)))
    if len(channel.values) != len(ppg.values):
        raise InputError(
            f"{channel} has {len(channel.values):,} samples and the PPG {len(ppg.values):,}; "
            "save them at one length, or each with its rate"
        )
    return grid.even(channel.values)


def on_other_clock(channel: Channel, own: Sampling, ppg: Channel, grid: Sampling) -> np.ndarray:
    """Align another device's channel, which has its own start and whose clock drifts, by the time stamps of both."""
    x = own.even(channel.values)
    if own.fs > 1.1 * grid.fs:
        x = between_gaps(lambda part: lowpass(part, own.fs, 0.45 * grid.fs), x)
    return np.interp(_times(ppg, grid), _times(channel, own), x, left=np.nan, right=np.nan)


def seconds_of(channel: Channel, samples: np.ndarray, ppg: Channel, grid: Sampling) -> np.ndarray:
    """When some of a channel's samples were taken, from the PPG's first. NaN if nothing ties the two together."""
    if channel.clock and channel.clock is not ppg.clock:
        return channel.clock.values[samples] - (np.nanmin(ppg.clock.values) if ppg.clock else 0.0)
    if len(channel.values) == len(ppg.values):
        return grid.seconds(channel.skips.true(samples), len(channel.values))
    if channel.fs and ppg.fs and channel.fs != ppg.fs:
        return channel.skips.true(samples) / channel.fs * ppg.fs / grid.fs
    return np.full(len(samples), np.nan)


def _times(channel: Channel, grid: Sampling) -> np.ndarray:
    """Seconds on a channel's own clock at each point of its grid."""
    if channel.clock is None:  # The others' clocks count from its start.
        return channel.skips.true(np.arange(len(channel.values))) / (channel.fs or grid.fs)
    times = grid.even(channel.clock.values)
    known = np.flatnonzero(np.isfinite(times))
    if len(known) < 2 or np.any(np.diff(times[known]) < 0):
        raise InputError(f"the times of {channel} do not keep rising, so the signals cannot be lined up; export again")
    return np.interp(grid.skips.true(np.arange(len(times))), grid.skips.true(known), times[known])


def _resampled(x: np.ndarray, fs: float, new_fs: float, length: int) -> np.ndarray:
    result = np.full(length, np.nan)
    ratio = new_fs / fs
    for start, stop in runs(np.isfinite(x)):
        # Start on a sample that both grids share, if one is near, so that the stretch is not shifted.
        places = np.arange(start, min(start + 16, stop)) * ratio
        start += np.argmin(np.abs(places - np.round(places)).round(6))
        first = round(start * ratio)
        part = resample(x[start:stop], fs, new_fs)[: max(0, min(length, int(stop * ratio + 1e-6)) - first)]
        result[first : first + len(part)] = part
    return result


class Spliced(NamedTuple):
    """A signal on the PPG's grid, and where it came from."""

    values: np.ndarray
    seconds: dict[Channel, float]  # How much each channel gave. The main one is first.
    joins: tuple[int, ...] = ()  # The samples at which another channel takes over.


def splice(values: Mapping[Channel, np.ndarray], usable: Mapping[Channel, np.ndarray], fs: float) -> Spliced:
    """Take the first channel, and where that is unusable the next one that is usable."""
    main, *others = values
    result = values[main].copy() if others else values[main]
    lacking = ~usable[main]
    seconds, joins = {main: usable[main].sum() / fs}, set()
    for channel in others:
        for start, stop in runs(lacking & usable[channel]).tolist():
            if stop - start >= _SHORTEST_SPLICE_SECONDS * fs:
                result[start:stop] = values[channel][start:stop]
                lacking[start:stop] = False
                seconds[channel] = seconds.get(channel, 0.0) + (stop - start) / fs
                joins |= {start, stop}
    return Spliced(result, seconds, tuple(sorted(joins - {0, len(result)})))
