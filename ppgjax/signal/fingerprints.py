"""Fingerprints that recognise a piece of PPG again, under another gain, offset, start or sampling rate.

A fingerprint is the slope of the smoothed signal at 16 times around the steepest upstroke of a few seconds, relative
to that upstroke. The signal itself decides where they lie, so two cuts of one recording have them in the same places.
"""

import numpy as np
import scipy
from jaxtyping import Float, Int

from ppgjax.signal.filters import runs

SMOOTHING_S = 0.04
AROUND_S = np.array([-0.2, -0.13, -0.065, *np.linspace(0.065, 0.845, 13)])
APART_S = 2.0
# Steps and level lines look alike in everyone, so most slopes must reach this share of the upstroke's.
LEAST_SLOPE = 0.04
# Copies differ by about 0.002 after rounding to 8 bits. Of 35,000 real fingerprints, no two people's came within 0.007.
TOLERANCE = 0.004


def find_fingerprints(x: Float[np.ndarray, " n"], fs: float) -> Float[np.ndarray, "fingerprints columns"]:
    """Take a fingerprint of a PPG every few seconds. A row holds its time in seconds, and then its relative slopes."""
    found = [np.empty((0, 1 + len(AROUND_S)))]
    for start, stop in runs(np.isfinite(x)).tolist():
        if stop - start > (np.ptp(AROUND_S) + 8 * SMOOTHING_S) * fs + 4:
            found.append(_in_stretch(x[start:stop] - x[start], fs, start))
    return np.concatenate(found)


def alike(ours: Float[np.ndarray, "n slopes"], theirs: Float[np.ndarray, "m slopes"]) -> Int[np.ndarray, "2 pairs"]:
    """The row numbers of the pairs that match: ours first, and then theirs."""
    distances, nearest = scipy.spatial.KDTree(theirs).query(ours, 8, p=np.inf, distance_upper_bound=TOLERANCE)
    found = np.isfinite(distances)
    return np.array([np.nonzero(found)[0], nearest[found]])


def _in_stretch(x: np.ndarray, fs: float, start: int) -> np.ndarray:
    slope = _smooth_slope(x, SMOOTHING_S * fs)
    peaks = 1 + np.flatnonzero((slope[1:-1] > np.maximum(slope[:-2], 0)) & (slope[1:-1] >= slope[2:]))
    edge = 4 * SMOOTHING_S * fs  # Nearer to an end, the smoothing would depend on where the signal was cut.
    peaks = peaks[(peaks + AROUND_S[0] * fs > edge) & (peaks + AROUND_S[-1] * fs < len(x) - edge)]
    before, top, after = (slope[peaks + step] for step in (-1, 0, 1))
    places = peaks + 0.5 * (before - after) / (before - 2 * top + after)
    around = places[:, None] + np.append(0, AROUND_S)[None] * fs
    values = scipy.ndimage.map_coordinates(slope, around[None], mode="nearest")
    shapes = values[:, 1:] / np.maximum(values[:, :1], top[:, None] / 2)
    steepest = scipy.ndimage.maximum_filter1d(np.bincount(peaks, top, len(x)), 2 * round(APART_S * fs) + 1)[peaks]
    chosen = np.flatnonzero((top == steepest) & (np.median(np.abs(shapes), axis=1) > LEAST_SLOPE))
    # Exactly periodic signals are ignored, since they identify no one.
    chosen = chosen[np.bincount(alike(shapes[chosen], shapes)[0], minlength=len(chosen)) == 1]
    return np.column_stack([(start + places) / fs, shapes])[chosen]


def _smooth_slope(x: np.ndarray, sigma: float) -> np.ndarray:
    """`gaussian_filter1d(x, sigma, order=1)` by Fourier transforms, which is several times faster at a high rate."""
    radius = int(4 * sigma + 0.5)
    impulse = scipy.signal.unit_impulse(2 * radius + 1, "mid")
    kernel = scipy.ndimage.gaussian_filter1d(impulse, sigma, order=1, mode="constant")
    slope = scipy.signal.oaconvolve(np.pad(x, radius, "symmetric"), kernel, "valid")
    slope[np.abs(slope) < 1e-13 * np.ptp(x)] = 0  # Rounding would put upstrokes in a level line.
    return slope
