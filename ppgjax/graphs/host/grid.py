"""From floats to the whole numbers that have the same graph.

A sensor's samples are whole counts times a gain, plus an offset and perhaps a trend. Each window is tried in several
ways, from quick to thorough, to get those counts back. A window that has none is rounded to a fine grid.

Each way takes a window `x`, writes into `counts`, and says whether they fit. `order` is that of the differences that
are searched: 2 if the counts may differ from `x` by a straight line, and otherwise 1.
"""

import math

import numpy as np

from ppgjax.graphs.host.loops import Loop, helper

EPSILON = float(np.finfo(np.float64).eps)
CANCELLATION = 2.0**-32  # Rounding errors allowed in a derivative or a centred signal, as a share of its differences.
PROBED_SAMPLES = 2**15  # If this many have no common step, the rest of a long series is not searched.

# A window of float32 is taken for counts if it spans at most so many steps, and each sample is within both misfits.
FLOAT32_STEPS = 2**14 - 1
MISFIT_OF_STEP = 1 / 32
MISFIT_OF_PEAK = 2.0**-16
FLOAT32_NOISE = 2.0**-22  # As a share of the peak. No grid can be shown to fit better than this.
BINARY_BITS = 16  # Whole numbers of this many bits over a power of two are exact in float32, and are left alone.


def whole_numbers(
    x: np.ndarray, bits: int, whole_bits: int, detrend: bool, float32: bool
) -> tuple[np.ndarray, int, bool]:
    """Whole numbers that equal each row up to a positive gain and an offset, or come as near to that as fits.

    Args:
        x: Float64 of shape (rows, n).
        bits: The results run from 0 to under 2**bits.
        whole_bits: The same for a row that is whole already.
        float32: Whether the samples were stored as float32.

    Returns:
        Int64 of the shape of `x`, the largest of them, and whether any row had to be rounded.
    """
    result, scratch = np.empty(x.shape, np.int64), np.empty((3, x.shape[1]))
    order = 2 if detrend else 1
    largest, rounded = _fill.for_samples(x.size, x, 2.0**bits, 2.0**whole_bits, order, float32, scratch, result)
    return result, largest, rounded


@Loop
def _fill(
    rows: np.ndarray, limit: float, whole_limit: float, order: int, float32: bool, scratch: np.ndarray, out: np.ndarray
) -> tuple[int, bool]:
    counts, largest, rounded = scratch[0], 0.0, False
    for row in range(len(rows)):
        x = rows[row]
        low, high = _extremes(x)
        peak = max(-low, high)
        is_whole = high - low < whole_limit and _is_whole(x)
        # Above 2**24, a float32 is whole whatever it was before.
        if float32 and not (is_whole and peak <= 2**24) and _float32_counts(x, low, high, counts):
            pass
        elif is_whole:
            _scale(x, 0.0, 1.0, counts)
        elif not _plain_counts(x, low, high, limit, counts):
            rounded |= not _search(x, peak, limit, order, scratch[1], scratch[2], counts)
        lowest, highest = _extremes(counts)
        largest = max(largest, highest - lowest)
        for i in range(len(x)):
            out[row, i] = counts[i] - lowest
    return int(largest), rounded


@helper
def _plain_counts(x: np.ndarray, low: float, high: float, limit: float, counts: np.ndarray) -> bool:
    """A short cut for the usual window: it has no trend, and somewhere its slope changes by a single count."""
    noise, step = 4 * EPSILON * max(-low, high), np.inf
    for i in range(len(x) - 2):
        bend = abs((x[i + 2] - x[i + 1]) - (x[i + 1] - x[i]))
        step = min(step, bend if bend > 2**20 * noise else np.inf)
    steps = np.rint((high - low) / step)
    gain = steps / (high - low)
    if not (0 < steps < limit and _worst_misfit(x, low, gain, noise * gain) < noise * gain):
        return False
    _scale(x, low, gain, counts)
    return True


@helper
def _float32_counts(x: np.ndarray, low: float, high: float, counts: np.ndarray) -> bool:
    """Try each number of steps between the extremes, and take the best. Float32 is too coarse for `_common_step`."""
    span, peak, closest = high - low, max(-low, high), np.inf
    for i in range(len(x) - 1):
        closest = min(closest, abs(x[i + 1] - x[i]) if x[i + 1] != x[i] else np.inf)
    if span == 0 or _worst_misfit(x, 0.0, math.ldexp(1.0, BINARY_BITS - math.frexp(peak)[1]), 1.0) == 0:
        return False
    best, error, ratio = 0, MISFIT_OF_PEAK * peak, span / closest
    # The closest unequal neighbours are a whole number of steps apart, which leaves one candidate in eight.
    for apart in range(1, int(FLOAT32_STEPS / ratio + 2 * MISFIT_OF_STEP) + 1):
        first, last = (apart - 2 * MISFIT_OF_STEP) * ratio, (apart + 2 * MISFIT_OF_STEP) * ratio
        for steps in range(math.ceil(first), min(int(last), FLOAT32_STEPS) + 1):
            gain = steps / span
            allowed = min(error * gain, MISFIT_OF_STEP)
            misfit = _worst_misfit(x, low, gain, allowed)
            if misfit < allowed:
                best, error = steps, 0.99 * misfit / gain  # A multiple fits as well, and must not win by rounding.
        if error < FLOAT32_NOISE * peak:
            break
    _scale(x, low, best / span, counts)
    return best > 0


@helper
def _search(
    given: np.ndarray, peak: float, limit: float, order: int, x: np.ndarray, differences: np.ndarray, counts: np.ndarray
) -> bool:
    """Counts from differences, which are blind to offset (and trend), or else a fine grid. True if they are exact."""
    # Scaled by a power of two, which is exact, so that nothing overflows and rounding errors have one size.
    shift = -math.frexp(peak)[1]
    half, other_half = math.ldexp(1.0, shift // 2), math.ldexp(1.0, shift - shift // 2)  # The whole may overflow.
    for i in range(len(x)):
        x[i] = given[i] * half * other_half
    differences, largest = differences[: max(len(x) - order, 0)], 0.0
    for i in range(len(differences)):
        differences[i] = x[i + 1] - x[i] if order == 1 else (x[i + 2] - x[i + 1]) - (x[i + 1] - x[i])
        largest = max(largest, abs(differences[i]))
    # A derivative or a centred signal keeps the rounding errors of the larger values that it was made from.
    for slack in (0.0, CANCELLATION):
        noise = 4 * EPSILON + slack * largest
        step = _common_step(differences[:PROBED_SAMPLES], noise)
        if step > 0 and len(differences) > PROBED_SAMPLES:
            step = _common_step(differences, noise)
        if step > 0 or largest < 16 * noise:
            _integrate(differences, step, order, counts)
            lowest, highest = _extremes(counts)
            if highest - lowest < limit and _residue(x, counts, step, order) <= 2 * noise:
                return slack == 0
    _fine_grid(x, limit, order, counts)
    return False


@helper
def _common_step(values: np.ndarray, noise: float) -> float:
    """The largest step of which all values are multiples, to within the noise: 0 if there is none, infinity if any."""
    step, error = np.inf, noise
    for value in values:
        step = min(step, abs(value) if abs(value) > noise else np.inf)
    while 8 * noise <= step < np.inf:
        smallest_stray, largest_sure, all_sure = np.inf, 0.0, True
        for value in values:
            size = abs(value)
            multiple = np.rint(size / step)
            doubt = noise + multiple * error
            smallest_stray = min(smallest_stray, size if abs(size - multiple * step) > doubt else np.inf)
            largest_sure = max(largest_sure, size if doubt < step / 2 else 0.0)
            all_sure &= doubt < step / 2
        if all_sure and smallest_stray == np.inf:
            return step
        # A better step comes from the smallest value that is no multiple, or else from the largest that surely is.
        anchor = smallest_stray if smallest_stray < np.inf else largest_sure
        multiple = max(np.rint(anchor / _euclid(anchor, noise, step, error)), 1.0)
        if noise / multiple >= error and anchor / multiple >= 0.75 * step:
            return 0.0
        step, error = anchor / multiple, noise / multiple
    return step if step == np.inf else 0.0


@helper
def _euclid(a: float, a_error: float, b: float, b_error: float) -> float:
    """The greatest common divisor of inexact numbers: a remainder within its own error counts as zero."""
    while True:
        quotient = np.rint(a / b)
        rest, rest_error = abs(a - quotient * b), a_error + quotient * b_error
        if not rest > rest_error:
            return b
        a, a_error, b, b_error = b, b_error, rest, rest_error


@helper
def _integrate(differences: np.ndarray, step: float, order: int, counts: np.ndarray) -> None:
    """Undo the differences, in whole steps. Second ones leave the slope open: take one that keeps the counts small."""
    n, slope = len(counts), 0.0
    counts[0] = counts[min(1, n - 1)] = 0.0
    for i in range(len(differences)):
        steps = np.rint(differences[i] / step) if step > 0 else 0.0
        slope = steps if order == 1 else slope + steps
        counts[i + order] = counts[i + order - 1] + slope
    if order == 2:
        _remove_slope(counts)


@helper
def _residue(x: np.ndarray, counts: np.ndarray, step: float, order: int) -> float:
    """The largest distance of x from the best multiple of the counts, offset (and trend) aside."""
    scale = step if step < np.inf else 0.0
    product, square, worst = 0.0, EPSILON, 0.0
    for i in range(len(x)):
        count = _levelled(counts, i, order)
        product += (_levelled(x, i, order) - scale * count) * count
        square += count * count
    scale += product / square
    for i in range(len(x)):
        worst = max(worst, abs(_levelled(x, i, order) - scale * _levelled(counts, i, order)))
    return worst


@helper
def _fine_grid(x: np.ndarray, limit: float, order: int, counts: np.ndarray) -> None:
    """Round to a power of two, and only then take out a whole slope, so that equal samples stay collinear."""
    for i in range(len(x)):
        counts[i] = _levelled(x, i, order)
    low, high = _extremes(counts)
    step = max((high - low) / (limit - len(x) - 2), EPSILON)
    _scale(x, 0.0, math.ldexp(1.0, -math.frexp(step)[1]), counts)
    if order == 2:
        _remove_slope(counts)


@helper
def _remove_slope(counts: np.ndarray) -> None:
    slope = np.rint((counts[-1] - counts[0]) / max(len(counts) - 1, 1))
    for i in range(len(counts)):
        counts[i] -= slope * i


@helper
def _levelled(x: np.ndarray, i: int, order: int) -> float:
    """A sample less the first or, with a trend, less the line from the first to the last."""
    trend = (x[-1] - x[0]) * (i / max(len(x) - 1, 1)) if order == 2 else 0.0
    return (x[i] - x[0]) - trend


@helper
def _worst_misfit(x: np.ndarray, low: float, gain: float, allowed: float) -> float:
    """How far the scaled samples are from whole numbers. It stops at the first that is further than allowed."""
    worst = 0.0
    for value in x:
        scaled = (value - low) * gain
        misfit = abs(scaled - np.rint(scaled))
        if not misfit < allowed:
            return np.inf
        worst = max(worst, misfit)
    return worst


@helper
def _scale(x: np.ndarray, low: float, gain: float, counts: np.ndarray) -> None:
    for i in range(len(x)):
        counts[i] = np.rint((x[i] - low) * gain)


@helper
def _is_whole(x: np.ndarray) -> bool:
    for value in x:  # noqa: SIM110, as Numba compiles no generator.
        if value != np.rint(value):
            return False
    return True


@helper
def _extremes(x: np.ndarray) -> tuple[float, float]:
    low = high = x[0]
    for value in x:
        low, high = min(low, value), max(high, value)
    return low, high
