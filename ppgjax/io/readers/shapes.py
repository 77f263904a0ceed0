"""Recognise a kind of signal from its values, for channels whose names do not say."""

import numpy as np

from ppgjax.io.readers import mending
from ppgjax.io.readers.contents import Channel
from ppgjax.signal.filters import bandpass

_EXCERPT_SECONDS = 300
_FRAME_SECONDS = 3
_PACKETS_PROBED = 2000


def varies(x: np.ndarray) -> bool:
    """Tell whether a signal has two different values, ignoring NaN. Its start is tried first, for speed."""
    return any(len(part) and np.fmax.reduce(part) > np.fmin.reduce(part) for part in (x[:1000], x))


def excerpt(channel: Channel, fs: float) -> np.ndarray:
    """Up to five mended minutes from the middle of a channel, where the sensor is most likely to be on."""
    size = round(_EXCERPT_SECONDS * fs)
    x = channel.values[max(0, (len(channel.values) - size) // 2) :][:size].copy()
    if np.isnan(x).mean() > 0.5 and len(known := np.flatnonzero(np.isfinite(channel.values))):
        x = channel.values[known[max(0, (len(known) - size) // 2)] :][:size].copy()  # The middle is a gap.
    x[: mending.start_up(x, fs)] = np.nan
    return mending.bridged(x, fs, mending.LONGEST_BRIDGE_SECONDS["ppg"])[0]


def is_pressure(x: np.ndarray) -> bool:
    """Tell whether a signal's 5th and 95th percentiles could be diastolic and systolic pressures in mmHg."""
    low, high = np.nanpercentile(x, [5, 95]) if np.isfinite(x).any() else (0, 0)
    return bool(25 < low < 130 and 60 < high < 250 and high - low > 15)


def is_spiky(x: np.ndarray, fs: float) -> bool:
    """Whether a signal is as sharp as an ECG, whose QRS complex has much power above 8 Hz. A pulse has little."""
    return fs >= 50 and bool(
        np.nansum(bandpass(x, fs, 8.0, 25.0) ** 2) > 0.05 * np.nansum(bandpass(x, fs, 0.7, 8.0) ** 2)
    )


def is_switch(x: np.ndarray, fs: float) -> bool:
    """Whether a signal is a trigger, which can repeat like a pulse but is either on or off."""
    x = x[np.isfinite(x)]
    frames = np.array_split(x, max(1, int(len(x) / fs / _FRAME_SECONDS)))
    between = [np.mean(np.abs((f - f.min()) / np.ptp(f) - 0.5) < 0.4) for f in frames if varies(f)]
    return not between or bool(np.median(between) < 0.05)


def same_pulse(a: np.ndarray, b: np.ndarray, fs: float) -> bool:
    """Whether two channels show the same pulse, as the red and infrared of one sensor do."""
    if len(a) != len(b) or is_pressure(a) != is_pressure(b):
        return False
    a, b = (np.nan_to_num(bandpass(x, fs, 0.7, 5.0)) for x in (a, b))
    return bool(a @ b > 0.8 * np.linalg.norm(a) * np.linalg.norm(b))


def are_packed(columns: list[Channel]) -> bool:
    """Whether columns are successive samples of one signal, as when a wireless sensor logs a packet a row.

    If so, the steps along a row and on to the next row are smaller than those down a column.
    """
    if len(columns) < 2 or columns[0].clock or len({len(column.values) for column in columns}) > 1:
        return False
    table = np.column_stack([column.values[:_PACKETS_PROBED] for column in columns])
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < 8:
        return False
    down_columns = np.abs(np.diff(table, axis=0)).mean()
    along_rows = np.abs(np.diff(table, axis=1)).mean()
    to_next_row = np.abs(table[1:, 0] - table[:-1, -1]).mean()
    return bool(max(along_rows, to_next_row) < 0.7 * down_columns and to_next_row < 2 * along_rows)
