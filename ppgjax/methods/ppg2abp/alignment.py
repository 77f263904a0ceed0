"""Putting a recording's arterial pressure on the clock of its own PPG, for a method that learns the waveform."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ppgjax.data.windows import Window, spread
from ppgjax.io.gaps import Stored
from ppgjax.io.recording import Recording
from ppgjax.signal.arterial import delay
from ppgjax.signal.filters import runs

MOST_SEGMENTS = 200  # More would not change a recording's delay.


def own_delay(segments: Sequence[Window], longest: float) -> float:
    """Measure how many seconds, up to `longest`, one recording's PPG trails its pressure."""
    chosen = [segments[position] for position in spread(len(segments), MOST_SEGMENTS)]
    ppg, abp = (np.array([segment.signals[channel] for segment in chosen]) for channel in ("ppg", "abp"))
    return delay.common_lag(ppg, abp, segments[0].fs, longest)


def with_delayed_pressure(recording: Recording, seconds: float) -> Recording:
    """Delay a recording's arterial pressure. Nothing is carried across a gap or a join."""
    signals, skips = recording.stored
    abp, samples = signals["abp"].copy(), round(seconds * recording.fs)
    joins = skips.stored(np.array(recording.joins, dtype=int))
    for first, last in runs(np.isfinite(abp)).tolist():
        for start, stop in pairwise([first, *joins[(joins > first) & (joins < last)].tolist(), last]):
            abp[start:stop] = delay.delayed(abp[start:stop], recording.fs, samples)
    return replace(recording, signals=Stored({**signals, "abp": abp}, skips).for_recording())
