"""Host side of `ppgjax.vg`: from floats to the whole numbers that have the same graph. Rows are windows.

A sensor's samples are whole counts times a gain, plus an offset and perhaps a trend. Each window is tried in four ways,
from quick to thorough, to get those counts back. A window that has none is rounded to a fine grid.
"""

import numpy as np
from jaxtyping import Bool, Float64, Int64

Rows = Float64[np.ndarray, "rows n"]
PerRow = Float64[np.ndarray, "rows 1"]
Flags = Bool[np.ndarray, " rows"]

EPSILON = float(np.finfo(np.float64).eps)
CANCELLATION = 2.0**-32  # Rounding errors allowed in a derivative or a centred signal, as a share of its differences.
BLOCK = 2**16  # Samples worked on at once, so that the temporaries stay in the cache.
PROBED_SAMPLES = 512


def whole_numbers(
    x: Rows, bits: int, detrend: bool, whole_bits: int, probe: bool
) -> tuple[Int64[np.ndarray, "rows n"], Flags]:
    """Whole numbers that equal each row up to a positive gain and an offset, or come as near to that as fits.

    Args:
        bits: The results run from 0 to under 2**bits.
        probe: Skip the search for counts in long rows that surely have none of up to 24 bits. The search can take
            longer than the graph.
    """
    counts, rounded = np.empty(x.shape, np.int64), np.zeros(len(x), bool)
    size = max(1, BLOCK // x.shape[1])
    for start in range(0, len(x), size):
        rows = slice(start, start + size)
        # NumPy reduces many short rows far faster when they lie side by side.
        block = np.asfortranarray(x[rows]) if len(x[rows]) > 2 * x.shape[1] else x[rows]
        with np.errstate(all="ignore"):  # A way that overflows on a row does not fit it.
            _fill(counts[rows], rounded[rows], block, bits, whole_bits, 2 if detrend else 1, probe)
    return counts, rounded


def _fill(
    counts: np.ndarray, rounded: np.ndarray, x: np.ndarray, bits: int, whole_bits: int, order: int, probe: bool
) -> None:
    """Try the ways in turn, each on the rows that are left. `order` is that of the differences that are searched."""
    pending = np.arange(len(x))
    for method in (_as_given, _plain_counts, _sensor_counts, _counts_after_cancellation):
        if method is _plain_counts and probe and x.shape[1] >= PROBED_SAMPLES and _lacks_grid(x, order).all():
            break
        found, fits = method(x, order)
        if not fits.any():
            continue
        found = found - found.min(axis=1, keepdims=True)
        fits &= found.max(axis=1) < 2 ** (whole_bits if method is _as_given else bits)
        counts[pending if len(pending) < len(counts) else slice(None)] = found
        rounded[pending] = method is _counts_after_cancellation
        if fits.all():
            return
        x, pending = x[~fits], pending[~fits]
    counts[pending if len(pending) < len(counts) else slice(None)] = _fine_grid(x, bits, detrend=order == 2)
    rounded[pending] = True


def _as_given(x: Rows, order: int) -> tuple[Rows, Flags]:
    return x, (x == np.rint(x)).all(axis=1)


def _lacks_grid(x: Rows, order: int) -> Flags:
    """Which rows have no tie between neighbours, and surely are not counts of up to 24 bits.

    On a grid, differences are multiples of its step. So are the gaps between the sorted differences, the gaps between
    those, and so on. One gap that is tiny, yet too large for a rounding error, therefore rules out any coarser step.
    """
    sizes = np.abs(np.diff(x, order))
    largest, noise = sizes.max(axis=1, keepdims=True), 8 * EPSILON * _peak(x)
    gaps, error, tiny = sizes[:, :PROBED_SAMPLES], noise + CANCELLATION * largest, np.zeros(len(x), bool)
    for _ in range(3):
        gaps, error = np.diff(np.sort(gaps)), 2 * error
        tiny |= ((gaps > error) & (gaps + error < 2.0**-26 * largest)).any(axis=1)
    return tiny & (sizes.min(axis=1) > noise[:, 0])


def _plain_counts(x: Rows, order: int) -> tuple[Rows, Flags]:
    """A short cut for the usual window: it has no trend, and somewhere its slope changes by a single count."""
    low, high = x.min(axis=1, keepdims=True), x.max(axis=1, keepdims=True)
    noise = 4 * EPSILON * np.maximum(-low, high)
    bends = np.abs(np.diff(x, 2))
    np.putmask(bends, bends <= 2**20 * noise, np.inf)
    per_count = np.rint((high - low) / bends.min(axis=1, keepdims=True, initial=np.inf)) / (high - low)
    scaled = x - low
    scaled *= per_count
    counts = np.rint(scaled)
    scaled -= counts
    return counts, (np.abs(scaled, out=scaled).max(axis=1, keepdims=True) < noise * per_count)[:, 0]


def _sensor_counts(x: Rows, order: int, slack: float = 0.0) -> tuple[Rows, Flags]:
    """Counts from differences, which are blind to offset (and trend), and whether they give the row back."""
    if x.shape[1] <= order:
        return np.zeros_like(x), np.ones(len(x), bool)
    x = _below_one(x)
    differences = np.diff(x, order)
    noise = 4 * EPSILON + slack * _peak(differences)
    counts = _integrate(np.rint(differences / _common_step(np.abs(differences), noise)), order)
    return counts, _misfit(x, counts, order) <= 2 * noise[:, 0]


def _counts_after_cancellation(x: Rows, order: int) -> tuple[Rows, Flags]:
    """A derivative or a centred signal keeps the rounding errors of the larger values that it was made from."""
    return _sensor_counts(x, order, slack=CANCELLATION)


def _common_step(sizes: Rows, noise: PerRow) -> PerRow:
    """The largest step of which all sizes in a row are multiples, to within the noise. Infinity if there is none."""
    step = np.where(sizes > noise, sizes, np.inf).min(axis=1, keepdims=True)
    error, pending = noise.copy(), np.flatnonzero(np.isfinite(step))
    while len(pending):
        step[pending], error[pending], settled = _refine(sizes[pending], noise[pending], step[pending], error[pending])
        lost = step[pending, 0] < 8 * noise[pending, 0]
        step[pending[lost]] = np.inf
        pending = pending[~(settled | lost)]
    return step


def _refine(sizes: Rows, noise: PerRow, step: PerRow, error: PerRow) -> tuple[PerRow, PerRow, np.ndarray]:
    """A better step and its error: from the smallest size that is no multiple, or else the largest that surely is."""
    multiples = np.rint(sizes / step)
    doubt = noise + multiples * error
    stray = np.abs(sizes - multiples * step) > doubt
    sure = doubt < step / 2
    settled = sure.all(axis=1) & ~stray.any(axis=1)
    if settled.all():
        return step, error, settled
    smallest_stray = np.where(stray, sizes, np.inf).min(axis=1, keepdims=True)
    anchor = np.where(np.isfinite(smallest_stray), smallest_stray, (sizes * sure).max(axis=1, keepdims=True))
    multiple = np.maximum(np.rint(anchor / _euclid(anchor, noise, step, error)), 1)
    progress = (noise / multiple < error) | (anchor / multiple < 0.75 * step) | settled[:, None]
    return np.where(progress, anchor / multiple, 0.0), noise / multiple, settled


def _euclid(a: PerRow, a_error: PerRow, b: PerRow, b_error: PerRow) -> PerRow:
    """The greatest common divisor of inexact numbers: a remainder within its own error counts as zero."""
    while True:
        quotient = np.rint(a / b)
        rest, rest_error = np.abs(a - quotient * b), a_error + quotient * b_error
        more = rest > rest_error
        if not more.any():
            return b
        a, a_error, b, b_error = np.where(more, [b, b_error, rest, rest_error], [a, a_error, b, b_error])


def _integrate(differences: np.ndarray, order: int) -> np.ndarray:
    """Undo `np.diff`. Second differences leave the slope open: take the whole one that keeps the values small."""
    if order == 2:
        differences = np.cumulative_sum(differences, axis=1, include_initial=True)
        differences -= np.rint(differences.mean(axis=1, keepdims=True))
    return np.cumulative_sum(differences, axis=1, include_initial=True)


def _misfit(x: Rows, counts: Rows, order: int) -> Float64[np.ndarray, " rows"]:
    """The largest residue of x against the best multiple of the counts, offset (and trend) aside."""
    x, counts = (_level(x), _level(counts)) if order == 2 else (x - x[:, :1], counts)
    scale = np.vecdot(x, counts) / np.maximum(np.vecdot(counts, counts), EPSILON)
    return _peak(x - scale[:, None] * counts)[:, 0]


def _fine_grid(x: Rows, bits: int, detrend: bool) -> Rows:
    """Round to a power of two, and only then take out a whole slope, so that equal samples stay collinear."""
    counts, n = _below_one(x), x.shape[1]
    span = np.ptp(_level(counts) if detrend else counts, axis=1, keepdims=True)
    counts *= np.ldexp(1.0, -np.frexp(np.maximum(span / (2**bits - n - 2), EPSILON))[1])
    np.rint(counts, out=counts)
    if detrend:
        counts -= np.rint((counts[:, -1:] - counts[:, :1]) / (n - 1)) * np.arange(n, dtype=float)
    counts -= counts.min(axis=1, keepdims=True)
    return counts


def _below_one(x: Rows) -> Rows:
    """Rows scaled by a power of two, which is exact, so that nothing overflows and rounding errors have one size."""
    shift = -np.frexp(_peak(x))[1]
    scaled = x * np.ldexp(1.0, shift // 2)  # In halves, as the whole factor may exceed float64.
    scaled *= np.ldexp(1.0, shift - shift // 2)
    return scaled


def _level(x: Rows) -> Rows:
    """Rows less the line from their first sample to their last."""
    levelled = x - x[:, :1]
    levelled -= levelled[:, -1:] * np.linspace(0, 1, x.shape[1])
    return levelled


def _peak(x: Rows) -> PerRow:
    return np.maximum(x.max(axis=1, keepdims=True), -x.min(axis=1, keepdims=True))
