"""Small repairs, so that a lost sample or a sensor's first moment does not cost the recording."""

import numpy as np

from ppgjax.io.gaps import Skips, Stored
from ppgjax.io.readers.contents import Notes
from ppgjax.signal.filters import runs

# A pulse takes about 0.1 s to rise, so half of that can be bridged. An ECG's R wave is much shorter.
LONGEST_BRIDGE_SECONDS = {"ppg": 0.05, "abp": 0.05, "ecg": 0.01}
_LONGEST_START_UP_SECONDS = 2.0
# The start is compared with this much signal: at least a whole beat, and not so much that the baseline drifts.
_SETTLED_SECONDS = (1.5, 5.0)
_MEASURABLE_MMHG = (-450.0, 990.0)  # Flushes and knocks stay within these.


def mended(stored: Stored, fs: float, notes: Notes) -> tuple[Stored, int]:
    """Turn codes for "no signal" into gaps, fill the shortest gaps, and drop the PPG's start-up and give its length."""
    signals, skips = stored
    if first := start_up(signals["ppg"], fs):
        notes.tell(
            f"The first samples ({first:,}) lie far from the rest, as when a sensor starts, and were dropped; "
            f"times count from {first / fs:.3g} s into the file."
        )
    skips = Skips(skips.places - first, skips.lengths)
    result = {}
    for role, x in signals.items():
        longest = LONGEST_BRIDGE_SECONDS[role]
        result[role], gaps = bridged(_without_codes(x[first:], role, notes), fs, longest)
        result[role][skips.places] = np.nan  # Another device's channel may go on where the PPG has a long gap.
        if len(gaps):
            notes.tell(
                f"Gaps of up to {1000 * longest:g} ms in the {role.upper()} were bridged "
                f"({len(gaps):,}, with {100 * np.diff(gaps).sum() / len(x):.2g}% of the samples)."
            )
    return Stored(result, skips), first


def _without_codes(x: np.ndarray, role: str, notes: Notes) -> np.ndarray:
    """The signal with NaN for the impossible values, such as -9999, by which recorders say that they had none."""
    is_code = (x < _MEASURABLE_MMHG[0]) | (x > _MEASURABLE_MMHG[1]) if role == "abp" else _is_lone_minimum(x)
    if not is_code.any():
        return x
    # A pressure that is mostly out of range is in another unit, of which there is a warning.
    some = slice(None, None, len(x) // 100_000 + 1)
    if role == "abp" and len(np.unique(x[some][is_code[some]])) > len(np.unique(x[some][~is_code[some]])):
        return x
    notes.tell(f"Values such as {x[is_code][0]:.5g} in the {role.upper()} were taken as missing ({is_code.sum():,}).")
    return np.where(is_code, np.nan, x)


def _is_lone_minimum(x: np.ndarray) -> np.ndarray:
    """The samples at the lowest value, if it is negative and further below the others than their whole range."""
    lowest, highest = np.fmin.reduce(x), np.fmax.reduce(x)
    if not lowest < 0:
        return np.zeros(len(x), bool)
    is_lowest = x == lowest
    next_lowest = np.fmin.reduce(x, where=~is_lowest, initial=np.inf)
    return is_lowest & (0 < highest - next_lowest < next_lowest - lowest)


def start_up(x: np.ndarray, fs: float) -> int:
    """How many samples at a PPG's start lie far outside the range of the seconds that follow.

    >>> start_up(np.r_[0, 900, 1000 + np.sin(np.arange(200) / 4)], 25.0)
    2
    """
    most = int(min(_LONGEST_START_UP_SECONDS * fs, len(x) / 4))
    settled = x[most:][: int(_SETTLED_SECONDS[1] * fs)]
    settled = settled[np.isfinite(settled)]
    if len(settled) < _SETTLED_SECONDS[0] * fs or not np.ptp(settled):
        return 0
    known = np.flatnonzero(np.isfinite(x[:most]))
    ranges_away = np.maximum(settled.min() - x[known], x[known] - settled.max()) / np.ptp(settled)
    return int(known[ranges_away > 1][-1]) + 1 if len(known) and ranges_away[0] > 2 else 0


def bridged(x: np.ndarray, fs: float, longest_seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """Fill short gaps, and list them. It uses values that the signal has elsewhere, as graphs need whole counts."""
    if not (is_missing := np.isnan(x)).any():
        return x, np.zeros((0, 2), int)
    gaps = runs(is_missing)
    gaps = gaps[(gaps[:, 0] > 0) & (gaps[:, 1] < len(x)) & (gaps[:, 1] - gaps[:, 0] <= 1.02 * longest_seconds * fs)]
    if not len(gaps):
        return x, gaps
    from scipy.interpolate import PchipInterpolator  # It follows the slope on both sides, yet never overshoots.

    sizes = gaps[:, 1] - gaps[:, 0]
    lost = np.repeat(gaps[:, 1] - np.cumsum(sizes), sizes) + np.arange(sizes.sum())
    near = np.unique(np.clip([gaps[:, 0] - 2, gaps[:, 0] - 1, gaps[:, 1], gaps[:, 1] + 1], 0, len(x) - 1))
    near = near[~is_missing[near]]
    levels, filled = np.unique(x[~is_missing]), x.copy()
    filled[lost] = levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, PchipInterpolator(near, x[near])(lost))]
    return filled, gaps
