"""A few of the windows that were dropped, kept with the cache so that a report can draw them."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ppgjax.data.windows import Labels, Window
from ppgjax.io.recording import Recording

CONTEXT_SECONDS = 2.0  # A window can be dropped for the beats beside it, so these are kept too.
MOST_POINTS = 1500

# For each reason, one window: its `record`, `start` and `end`, the `seconds` of its points, and `ppg` and `abp` there.
Drawings = dict[str, dict[str, Any]]


def add_drawings(drawings: Drawings, recording: Recording, examples: Sequence[tuple[Window, Labels | str]]) -> None:
    """Keep one of a recording's dropped windows for each reason that has none yet.

    Args:
        drawings: Those kept so far, to which this adds. They hold only what JSON can store.
    """
    by_reason = defaultdict(list)
    for window, reason in examples:
        if isinstance(reason, str) and reason not in drawings:
            by_reason[reason].append(window)
    for reason, windows in by_reason.items():
        drawings[reason] = _drawing(recording, windows[len(windows) // 2])


def _drawing(recording: Recording, window: Window) -> dict[str, Any]:
    first = max(round((window.start - CONTEXT_SECONDS) * recording.fs), 0)
    stop = min(round((window.end + CONTEXT_SECONDS) * recording.fs), len(recording))
    step = 1 + (stop - first) // MOST_POINTS
    seconds = np.arange(first, stop, step) / recording.fs
    drawing = {"record": recording.name, "start": window.start, "end": window.end, "seconds": seconds.tolist()}
    for channel in ("ppg", "abp"):
        if channel in window.signals and channel in recording.signals:
            drawing[channel] = recording.samples(channel, slice(first, stop))[::step].tolist()
    return drawing
