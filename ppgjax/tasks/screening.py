"""Judging windows by the cleaning rules of the VGTL-net paper.

Each function gives "ok" or a few words of reason for each window.
"""

import functools
from collections.abc import Sequence

import numpy as np
from ml_collections import ConfigDict

from ppgjax.data.windows import Window, stored_spans
from ppgjax.io.recording import Recording
from ppgjax.signal.faults import longest_plateau, sample_entropy
from ppgjax.signal.filters import resample

# The values of `task.screen`. With the last, the paper's rules choose the examples, and the
# quality flags choose what gets a prediction.
SCREENS = ("paper", "quality", "paper_in_training")
PAPER_RULES = ("sample entropy", "plateau", "pressure limits")


def first_fault(first: Sequence[str], second: Sequence[str]) -> list[str]:
    """Join two lists of verdicts on the same windows.

    >>> first_fault(["ok", "flat", "ok"], ["ok", "plateau", "plateau"])
    ['ok', 'flat', 'plateau']
    """
    return [other if one == "ok" else one for one, other in zip(first, second, strict=True)]


def paper_rules(
    recording: Recording, windows: Sequence[Window], channels: Sequence[str], settings: ConfigDict
) -> list[str]:
    """The sample entropy of the segment that a window starts in must lie within limits, and plateaus must be short."""
    entropy = functools.cache(functools.partial(_segment_entropy, recording, settings))
    low, high = settings.entropy_limits
    # The limit is in samples at the task's rate. A faster recording needs as many more of its own.
    plateau = settings.longest_plateau * max(1, recording.fs / settings.fs)
    signals = recording.stored.signals

    def verdict(window: Window, span: list[int]) -> str:
        judged = [channel for channel in channels if channel in window.signals]
        segment = int(window.start // settings.entropy_seconds)
        if not all(low < entropy(channel, segment) < high for channel in judged):
            return "sample entropy"
        return "plateau" if any(longest_plateau(signals[name][slice(*span)]) > plateau for name in judged) else "ok"

    return list(map(verdict, windows, stored_spans(recording, windows).tolist()))


def _segment_entropy(recording: Recording, settings: ConfigDict, channel: str, segment: int) -> float:
    start, stop = (round(edge * settings.entropy_seconds * recording.fs) for edge in (segment, segment + 1))
    x = recording.samples(channel, slice(start, stop))
    x = x[np.isfinite(x)]
    return sample_entropy(resample(x, recording.fs, settings.entropy_hz)) if len(x) else np.inf


def flat_ecg(recording: Recording, windows: Sequence[Window]) -> list[str]:
    if not windows or "ecg" not in windows[0].signals:
        return ["ok"] * len(windows)
    ecg, spans = recording.stored.signals["ecg"], stored_spans(recording, windows).tolist()
    return ["flat ECG" if (ecg[start:stop] == ecg[start]).all() else "ok" for start, stop in spans]
