"""Long gaps that take no memory.

A monitor may be off for days between two minutes of signal. Such a gap is stored as half a minute of NaN, and a `Skips`
says how many more samples belong there. So a sample has two numbers: its *stored* place in the short arrays, and its
*true* place, which is its time multiplied by the rate.
"""

import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ppgjax.errors import InputError

LONG_GAP_SECONDS = 30.0  # This much of a gap is stored. No filter or beat detector looks further across one.
FEWEST_SKIPPED = 2**20  # A recording that would save fewer samples is stored whole.
MOST_EXPANDED = 100_000_000


@dataclass(frozen=True, eq=False)
class Skips:
    """The stretches of missing samples that are not stored, in order of time.

    >>> skips = Skips(np.array([2]), np.array([100]))
    >>> skips.true(np.array([2, 3])).tolist(), skips.stored(np.array([2, 50, 103])).tolist()
    ([2, 103], [2, 2, 3])
    """

    places: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # The stored NaN that each skip follows.
    lengths: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # How many samples each leaves out.

    @functools.cached_property
    def _skipped_before(self) -> np.ndarray:
        return np.cumulative_sum(self.lengths, include_initial=True)

    @property
    def total(self) -> int:
        """How many samples are left out in all."""
        return int(self._skipped_before[-1])

    def true(self, stored: Any) -> Any:
        """Count samples from the start of the recording."""
        return stored + (self._skipped_before[np.searchsorted(self.places, stored)] if self.total else 0)

    def true_seconds(self, stored_seconds: Any, fs: float) -> Any:
        """Seconds from the start of the recording, of events that were found in the stored arrays."""
        return stored_seconds + self._skipped_before[np.searchsorted(self.places / fs, stored_seconds)] / fs

    def stored(self, true: Any) -> Any:
        """The stored place of each sample. One that was left out gets that of the NaN before its skip."""
        if not self.total:
            return np.maximum(true, 0)
        passed = np.searchsorted(self.places + self._skipped_before[:-1], true)
        return np.maximum(true - self._skipped_before[passed], np.append(0, self.places)[passed])

    def scaled(self, samples_per_frame: int) -> "Skips":
        """Turn skips that count frames into skips that count one channel's samples."""
        return Skips(self.places * samples_per_frame, self.lengths * samples_per_frame)


def skips_for(gaps: np.ndarray, fs: float, samples_per_frame: int = 1) -> Skips:
    """Decide what to leave out of a recording's gaps, which are rows of a start and a stop."""
    kept = math.ceil(LONG_GAP_SECONDS * fs)
    starts, stops = gaps[gaps[:, 1] - gaps[:, 0] > kept].T
    lengths = stops - starts - kept
    if lengths.sum() * samples_per_frame < FEWEST_SKIPPED:
        return Skips()
    skipped_before = np.cumsum(lengths) - lengths
    return Skips(starts - skipped_before + kept // 2, lengths)


class Stored(NamedTuple):
    """Signals as they lie in memory, and what was left out of them."""

    signals: Mapping[str, np.ndarray]
    skips: Skips

    def for_recording(self) -> Mapping[str, Any]:
        """What a `Recording` takes as its `signals`."""
        return SkippingSignals(self) if self.skips.total else self.signals


class SkippingSignals(Mapping[str, np.ndarray]):
    """The `signals` of a recording with long gaps. They are expanded to their true length when one is asked for."""

    def __init__(self, stored: Stored) -> None:
        self.stored = stored

    def __getitem__(self, channel: str) -> np.ndarray:
        if channel in self and self.stored.skips.total:
            signals, skips = self.stored
            self.stored = Stored({name: _expanded(x, skips) for name, x in signals.items()}, Skips())
        return self.stored.signals[channel]

    def __contains__(self, channel: object) -> bool:
        return channel in self.stored.signals

    def __iter__(self) -> Iterator[str]:
        return iter(self.stored.signals)

    def __len__(self) -> int:
        return len(self.stored.signals)

    def __or__(self, other: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {**self, **other}


def _expanded(x: np.ndarray, skips: Skips) -> np.ndarray:
    length = len(x) + skips.total
    if length > MOST_EXPANDED:
        raise InputError(
            f"with its gaps the recording has {length:,} samples, too many for one array; "
            "take a part at a time with recording.samples(channel, slice(start, stop))"
        )
    full = np.full(length, np.nan)
    full[skips.true(np.arange(len(x)))] = x
    return full
