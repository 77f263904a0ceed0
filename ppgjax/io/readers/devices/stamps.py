"""Recover the times at which a steady sensor took its samples, from stamps that say when they arrived."""

from collections.abc import Callable

import numpy as np
import scipy

from ppgjax.io.readers import clock, dates
from ppgjax.io.readers.contents import Channel
from ppgjax.signal.filters import runs

_CATCH_UP_SECONDS = 2.0  # Samples that are delayed, but not lost, arrive within this time.


def steady_clock(arrivals: Callable[[], np.ndarray], origin: dates.Moment | None = None) -> Channel:
    """The clock that one sensor's channels share. `arrivals` gives the stamps in seconds, if the clock is ever used."""
    return Channel("time stamps", 0, lambda: steadied(arrivals()), "s", origin=origin)


def steadied(stamps: np.ndarray) -> np.ndarray:
    """Evenly spaced seconds, which jump only where the stamps fall behind for good because samples were lost.

    Stamps that are even already, stand still or restart are returned unchanged.
    """
    step, steps = clock.rough_step(stamps), np.diff(stamps)
    if not step > 0 or steps.min() < -_CATCH_UP_SECONDS:  # A clock that stands still or starts again has no jitter.
        return stamps
    if steps.min() > step / 2 and np.allclose(steps / step, np.rint(steps / step), 0, 0.1):
        return stamps
    counts = np.arange(len(stamps))
    stretches = np.searchsorted(_losses(stamps, step), counts, "right")

    def means(x: np.ndarray) -> np.ndarray:
        return np.bincount(stretches, x) / np.bincount(stretches)

    centred = counts - means(counts)[stretches]
    step = centred @ (stamps - means(stamps)[stretches]) / (centred @ centred)
    starts = stamps[0] + means(stamps - stamps[0] - counts * step)
    return np.maximum.accumulate(starts)[stretches] + counts * step


def _losses(stamps: np.ndarray, step: float) -> np.ndarray:
    """The first sample after each loss, which shows as a rise in the least delay by more than jitter explains."""
    delays = stamps - np.arange(len(stamps)) * step
    width = int(min(_CATCH_UP_SECONDS / step, len(stamps))) // 2 * 2 + 1
    before, after = (
        scipy.ndimage.minimum_filter1d(delays, width, mode="nearest", origin=side * (width // 2)) for side in (1, -1)
    )
    rises = after[1:] - before[:-1]
    rises -= np.median(rises)
    rises[len(rises) - width // 4 :] -= _CATCH_UP_SECONDS / 4  # The last samples had no time to catch up.
    early = -np.diff(delays)
    early = early[early > step / 10]
    jitter = max(6 * np.median(np.abs(rises)), 1.5 * np.quantile(early, 0.9) if len(early) else 0)
    return runs(rises > max(0.75 * step, jitter))[:, 0] + 1
