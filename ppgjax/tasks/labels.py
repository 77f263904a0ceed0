"""Where a window's labels come from: the arterial pressure, or what is known of the whole recording."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from ppgjax.data.windows import Window, stored_spans
from ppgjax.errors import InputError
from ppgjax.io.recording import Recording
from ppgjax.signal.arterial import screen

LABEL_RULES = ("extremes", "beats")  # The values of `task.labels`.
FROM_ABP = {"sbp": max, "dbp": min}
CHANGE = "_change"  # Ends the name of a label that is the difference between two windows.
RESERVED = ("subject", "record", "start", "end", "digest", "part", "quality", "file")


def channels_for(recording: Recording, labels: Iterable[str]) -> tuple[str, ...]:
    """Name the reference channels that some labels are read from.

    A recording that lacks both a pressure and the channel for it raises InputError here, before it is cut and screened.
    """
    pressures = [name for name in labels if name in FROM_ABP]
    if "abp" in recording.signals:
        return ("abp",) if pressures else ()
    for name in pressures:
        _given_label(recording, name)
    return ()


def read_arterial_line(
    recording: Recording, windows: Sequence[Window], settings: ConfigDict
) -> tuple[list[Window], list[str]]:
    """Apply `task.arterial_screen` and `task.labels`. The windows of every task pass through here.

    Returns the windows, with their `beat_pressures` if `task.labels` is "beats", and for each "ok" or why it is
    dropped. Windows without an arterial pressure are left as they are.
    """
    by_beats = settings.labels == "beats"
    if "abp" not in windows[0].signals or not (by_beats or settings.arterial_screen):
        return list(windows), ["ok"] * len(windows)

    signals, skips = recording.stored
    joins = skips.stored(np.array(recording.joins, dtype=int))
    beats = screen.judge_beats(signals["abp"], signals["ppg"], recording.fs, joins)
    found = screen.label_spans(beats, stored_spans(recording, windows) / recording.fs)
    if by_beats:
        each = zip(windows, found.sbp.tolist(), found.dbp.tolist(), strict=True)
        windows = [replace(window, beat_pressures={"sbp": sbp, "dbp": dbp}) for window, sbp, dbp in each]
    # Even without the screen, a window that has no beat has no median.
    verdicts = found.verdict if settings.arterial_screen else np.where(np.isnan(found.sbp), found.verdict, "ok")
    return list(windows), verdicts.tolist()


def read_label(recording: Recording, window: Window, name: str) -> float | str:
    """Read one label. SBP and DBP come from the arterial line by `task.labels`, unless the data set gives its own."""
    if name in FROM_ABP and "abp" in window.signals and not (recording.pressures_given and name in recording.labels):
        if window.beat_pressures:
            return window.beat_pressures[name]
        return float(FROM_ABP[name](window.signals["abp"].tolist()))
    return _given_label(recording, name)


def _given_label(recording: Recording, name: str) -> float | str:
    if name not in recording.labels:
        raise InputError(f"{recording.name}: no label {name!r}, only {', '.join(recording.labels) or 'signals'}")
    return recording.labels[name]


def read_number(recording: Recording, window: Window, name: str) -> float:
    """Read one label as `read_label` does, and raise InputError if it is text."""
    value = read_label(recording, window, name)
    if isinstance(value, str):
        raise InputError(f"{recording.name}: the label {name!r} must be a number")
    return float(value)


def plausible(labels: Mapping[str, Any], settings: ConfigDict) -> bool:
    """Whether each label lies within its `task.<name>_limits`, where there are any."""
    limits = {name: settings[f"{name}_limits"] for name in labels if f"{name}_limits" in settings}
    return all(low < labels[name] < high for name, (low, high) in limits.items())


def cuff_pressures(names: Iterable[str]) -> dict[str, str]:
    """Pick out the targets that a cuff can calibrate.

    Returns those that are a pressure or its change, each with the pressure that it gives once it is calibrated.

    >>> cuff_pressures(["age", "sbp_change", "map"])
    {'sbp_change': 'sbp', 'map': 'map'}
    """
    pressures = {name: name.removesuffix(CHANGE) for name in names}
    return {name: pressure for name, pressure in pressures.items() if pressure in ("sbp", "dbp", "map")}
