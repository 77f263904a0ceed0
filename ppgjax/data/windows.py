"""Cutting a recording into windows, the same way for training and for prediction."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ppgjax.errors import InputError
from ppgjax.io.recording import Recording
from ppgjax.signal import quality
from ppgjax.signal.counts import snap
from ppgjax.signal.filters import lowpass, resample, runs

Labels = dict[str, float | str]


@dataclass(frozen=True, eq=False)
class Window:
    """A part of a recording without a gap.

    Attributes:
        signals: Arrays of one length, by channel.
        fs: Their sampling rate in Hz, which need not be the recording's.
        start: Seconds from the start of the recording.
        beat_pressures: The medians of `sbp` and `dbp` over its arterial beats, in mmHg, if they are to label it.
    """

    signals: Mapping[str, np.ndarray]
    fs: float
    start: float
    beat_pressures: Mapping[str, float] = field(default_factory=dict, kw_only=True)

    def __len__(self) -> int:
        return len(self.signals["ppg"])

    @property
    def end(self) -> float:
        """Seconds from the start of the recording to the end of the window."""
        return self.start + len(self) / self.fs

    def part(self, start: int, stop: int) -> "Window":
        """Cut a shorter window out of this one.

        Args:
            start: Its first sample, counted from the start of this window.
            stop: The sample after its last.

        Returns:
            The window, with its own start time.
        """
        signals = {channel: x[start:stop] for channel, x in self.signals.items()}
        return Window(signals, self.fs, self.start + start / self.fs)

    def tile(self, samples: int) -> list["Window"]:
        """Cut into consecutive windows. What is left over at the end is not used.

        Args:
            samples: The length of each.

        Returns:
            The windows, in order of time.
        """
        return [self.part(start, start + samples) for start in range(0, len(self) - samples + 1, samples)]

    def smoothed(self, hz: float) -> "Window":
        """Add a low-passed PPG as the signal `smooth`, unless `hz` is 0. The PPG stays: it identifies the example."""
        return replace(self, signals={**self.signals, "smooth": lowpass(self.smooth, self.fs, hz)}) if hz else self

    @property
    def smooth(self) -> np.ndarray:
        """The low-passed PPG if there is one, and otherwise the PPG."""
        return self.signals.get("smooth", self.signals["ppg"])

    def samples_in(self, recording: Recording) -> slice:
        """Find the window among the samples of the recording that it was cut from, as for `recording.samples`."""
        return slice(round(self.start * recording.fs), min(round(self.end * recording.fs), len(recording)))


def stretches(recording: Recording, channels: Sequence[str], fs: float) -> Iterator[Window]:
    """Cut a recording at its gaps and joins, and resample the parts to `fs` Hz."""
    signals, skips = recording.stored
    for channel in channels:
        if channel not in signals:
            raise InputError(f"{recording.name}: no {channel.upper()} channel, only {', '.join(signals)}")
    whole = np.logical_and.reduce([np.isfinite(signals[channel]) for channel in channels])
    joins = skips.stored(np.unique(recording.joins).astype(int)).tolist()
    for first, last in runs(whole).tolist():
        edges = [first, *joins[bisect_right(joins, first) : bisect_left(joins, last)], last]
        blocks = {name: _at_rate(signals[name], name, edges, recording.fs, fs) for name in channels}
        for number, start in enumerate(skips.true(np.array(edges[:-1])).tolist()):
            yield Window({name: blocks[name][number] for name in channels}, fs, start / recording.fs)


def stored_spans(recording: Recording, windows: Sequence[Window]) -> np.ndarray:
    """Find windows in the arrays of `recording.stored`, which leave out long gaps.

    Returns a row for each window: its first sample, and the sample after its last.
    """
    seconds = np.column_stack([[window.start for window in windows], [window.end for window in windows]])
    return recording.stored.skips.stored(np.minimum(np.rint(seconds * recording.fs).astype(int), len(recording)))


def quality_flags(recording: Recording, windows: Sequence[Window]) -> list[str]:
    """Judge the PPG of windows on the recording's own samples."""
    return quality.flags(recording.stored.signals["ppg"], recording.fs, stored_spans(recording, windows))


def spread(count: int, most: int | None) -> list[int]:
    """Choose evenly spaced positions: at most `most`, or all if that is None or 0.

    >>> spread(10, 3)
    [0, 3, 6]
    """
    taken = min(count, most or count)
    return [position * count // taken for position in range(taken)]


def _at_rate(x: np.ndarray, channel: str, edges: list[int], fs: float, new_fs: float) -> list[np.ndarray]:
    """A channel's blocks at the new rate.

    Those that need no resampling are rounded back to the sensor's counts, since visibility graphs depend on exact ties.
    """
    whole, inner = x[edges[0] : edges[-1]], np.subtract(edges[1:-1], edges[0])
    if new_fs != fs or channel == "abp":  # Pressure is only ever a label.
        return [resample(block, fs, new_fs) for block in np.split(whole, inner)]
    # Snapping all blocks at once is quicker. A PPG block is snapped alone, so that its copies get the same digest.
    if channel != "ppg" and len(inner) and (snapped := snap(whole)) is not whole:
        return np.split(snapped, inner)
    return [snap(block) for block in np.split(whole, inner)]
