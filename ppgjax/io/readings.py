"""Which rows of pressures are a recording's cuff readings: not the failed ones, the repeats, or those of other times.

Rows are an array of shape (n, 4), with the `COLUMNS`: seconds from the recording's start, and three pressures in mmHg.
"""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from ppgjax.errors import InputError

COLUMNS = ["time", "sbp", "dbp", "map"]
SBP_MMHG, DBP_MMHG, LEAST_PULSE_MMHG = (40, 300), (15, 200), 5
QUICKEST_SECONDS = 8.0  # No cuff measures twice in this time.
_SURE_REPEAT_SECONDS = 270.0  # The same pressures after a longer time may be a new measurement.
_SLOWEST_REPEAT_SECONDS = 900.0
_PROMPT_SECONDS = 5.0


def is_measured(sbp: np.ndarray, dbp: np.ndarray) -> np.ndarray:
    """Tell readings from the codes by which cuffs report a failure, such as 0/0 and 2047."""
    is_in_range = (SBP_MMHG[0] <= sbp) & (sbp <= SBP_MMHG[1]) & (DBP_MMHG[0] <= dbp) & (dbp <= DBP_MMHG[1])
    return is_in_range & (sbp - dbp >= LEAST_PULSE_MMHG)


def select(rows: np.ndarray, seconds: float, from_monitor: bool = False) -> tuple[np.ndarray, Counter[str]]:
    """Return the readings in order of time, and how many rows were left out for each reason.

    `seconds` is the recording's length. `from_monitor` says that the rows are all that a monitor sent while it
    recorded, and not a table that may begin at any time.

    >>> rows = np.array([[10, 120, 80, 93], [12, 120, 80, 93], [200, 0, 0, 0], [310, 131, 85, np.nan]])
    >>> select(rows, 600.0)[0][:, :3].tolist()
    [[10.0, 120.0, 80.0], [310.0, 131.0, 85.0]]
    """
    is_filled = np.isfinite(rows[:, 1:3]).any(axis=1)
    opened = rows[0, 0] if from_monitor and len(rows) and not is_filled[0] else 0.0
    rows = rows[is_filled]
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    is_timed, is_good = np.isfinite(rows[:, 0]), is_measured(rows[:, 1], rows[:, 2])
    left_out = Counter({"failed": int(np.sum(~is_good)), "without a time": int(np.sum(is_good & ~is_timed))})
    rows, began_with_reading = rows[is_good & is_timed], is_good[:1].all()
    if not len(rows):
        return rows, +left_out
    rows[~((rows[:, 2] < rows[:, 3]) & (rows[:, 3] < rows[:, 1])), 3] = np.nan

    is_repeat = _repeats(rows, from_monitor)
    is_stale = began_with_reading and rows[0, 0] >= 0 and _was_showing(rows[:, 0] - opened, is_repeat, from_monitor)
    left_out["repeated by the monitor"] = int(is_repeat.sum())
    left_out["already showing at the start"] = int(is_stale)
    rows = rows[~is_repeat][int(is_stale) :]
    if from_monitor or is_repeat.mean() > 0.5:
        # A monitor may renew one number a moment before the others, which makes a mixture of two readings.
        lasts = np.diff(rows[:, 0], append=np.inf)
        rows = rows[(lasts >= QUICKEST_SECONDS) | ((lasts == 0) & (not from_monitor))]

    is_inside = (rows[:, 0] >= 0) & (rows[:, 0] <= seconds + 1e-6)
    left_out["outside the recording"] = int(np.sum(~is_inside))
    _refuse_simultaneous(rows[is_inside])
    return rows[is_inside], +left_out


def _repeats(rows: np.ndarray, from_monitor: bool) -> np.ndarray:
    """Which rows only repeat the reading before. A real cuff seldom gives the same pressures twice running."""
    waits, steps = np.diff(rows[:, 0]), np.diff(rows[:, 1:], axis=0)
    is_same = np.all((steps == 0) | np.isnan(steps), axis=1)
    is_usual = np.sum(is_same & (waits > 0) & (waits <= _SLOWEST_REPEAT_SECONDS)) >= max(2, len(rows) / 4)
    holds = is_usual and (from_monitor or not is_same.all())
    return np.append(False, is_same & (holds or waits < _SURE_REPEAT_SECONDS))


def _was_showing(times: np.ndarray, is_repeat: np.ndarray, from_monitor: bool) -> bool:
    """Whether the first row comes as soon as a repeat would, and so may be a reading from before the recording."""
    waits = np.diff(times)[is_repeat[1:]]
    if not np.any(waits > 0):
        return False
    if from_monitor and is_repeat.mean() >= 0.5:
        longest = min(1.25 * waits.max(), 2 * np.quantile(waits, 0.95))  # A pause in the record is no wait.
        return bool(times[0] <= max(longest, _PROMPT_SECONDS))
    return bool(is_repeat[1] and times[0] <= _PROMPT_SECONDS)


def _refuse_simultaneous(rows: np.ndarray) -> None:
    for place in np.flatnonzero(np.diff(rows[:, 0]) == 0):
        both = " and ".join(f"{sbp:g}/{dbp:g}" for sbp, dbp in rows[place : place + 2, 1:3])
        raise InputError(f"two different readings, {both}, have one time ({rows[place, 0]:g} s); keep one of them")


def listed(left_out: Mapping[str, int]) -> str:
    """Put the counts of `select` into words, such as "2 failed, 5 outside the recording"."""
    return ", ".join(f"{count:,} {reason}" for reason, count in left_out.items())
