"""Corrections to the detector's upstrokes, which need several beats to know the rhythm."""

import numpy as np
import scipy

from ppgjax.signal.beats.detector import BAND_HZ, LONGEST_BEAT_S, Trace
from ppgjax.signal.beats.spans import NEIGHBOURS, running_median
from ppgjax.signal.beats.upstrokes import DICROTIC, SHORTEST_BEAT_S
from ppgjax.signal.filters import bandpass

FUNDAMENTAL = 1.3  # A low-pass at this multiple of the heart rate leaves little of the harmonics.
STEP = 0.5  # A step has at least this fraction of the beat's greatest slope.
STEPPED_RISE_S = 0.25  # The steps of one rise span at least this time, and a single upstroke less.
DIP = 0.25  # Between its steps a beat makes at most this fraction of its whole fall.
# An upstroke's width is the time for which it has at least half of its greatest slope.
SLOW_RISE_S = 0.15  # A wider upstroke is a slow one.
DICROTIC_WIDTHS = 6.0  # Its dicrotic wave comes within this many widths.
ALTERNATING = 0.39  # Dicrotic waves taken for beats are half of all upstrokes, less those that noise hides.
# These two are multiples of the short intervals nearby.
LONG_INTERVAL = 1.3  # A longer interval is searched for a missed beat.
EARLIEST = 0.5  # A missed beat lies at least this far from both ends of the interval.
CLEAN = 0.85  # Where successive beats have a lower cosine similarity, a faint rise is more likely noise.
# These two are fractions of the usual upstroke's slope.
FAINT = 0.02  # The least slope of a missed beat.
UNEXPECTED = 0.15  # How far it must exceed the slope that other beats have at that point.


def revised(trace: Trace) -> Trace:
    """Remove a slow pulse's late dicrotic waves from the upstrokes, and add an irregular one's faint, early beats."""
    if len(trace.upstrokes) <= 4:
        return trace
    trace = trace._replace(upstrokes=_without_dicrotic_waves(trace))
    return trace._replace(upstrokes=_with_early_beats(trace)) if len(trace.upstrokes) > NEIGHBOURS else trace


def once_a_period(trace: Trace, period_s: float) -> Trace | None:
    """The stretch with one upstroke a beat, if its mean beat rises in steps, as rounded ones from a camera can.

    The detector takes both steps for beats, or switches between them. A filter that keeps only the fundamental
    shows one rise a beat, and the first step lies at the same distance from each.
    """
    period = period_s * trace.fs
    fundamental = np.gradient(bandpass(trace.pulse, trace.fs, BAND_HZ[0], FUNDAMENTAL / period_s))
    rises = scipy.signal.find_peaks(fundamental, 0, distance=0.6 * period)[0]
    lags = np.arange(-round(period / 2), round(period / 2))
    inner = rises[(rises + lags[0] >= 0) & (rises + lags[-1] < len(fundamental))]
    if len(inner) < 2:
        return None
    slope = np.median(trace.slope[inner[:, None] + lags[None]], axis=0)
    falls, steep = np.maximum(-slope, 0), np.flatnonzero(slope >= STEP * slope.max())
    if not len(steep) or np.ptp(steep) < STEPPED_RISE_S * trace.fs:
        return None
    if falls[steep[0] : steep[-1]].sum() > DIP * falls.sum():
        return None
    top = steep[0] + np.argmax(np.diff(slope[steep[0] :], append=-np.inf) < 0)
    upstrokes = rises + lags[top]
    return trace._replace(upstrokes=upstrokes[(upstrokes >= 0) & (upstrokes < len(fundamental))])


def _without_dicrotic_waves(trace: Trace) -> np.ndarray:
    """Drop dicrotic waves that were taken for beats. In a slow pulse they come later than the detector expects."""
    upstrokes = trace.upstrokes
    padded = np.pad(trace.slope, 1)  # So that an upstroke which the edge cuts short has a width too.
    # Each peak's prominence is given as its full height, so that widths are measured at half of that.
    left_bases, right_bases = np.zeros(len(upstrokes), np.intp), np.full(len(upstrokes), len(padded) - 1)
    widths = scipy.signal.peak_widths(padded, upstrokes + 1, 0.5, (padded[upstrokes + 1], left_bases, right_bases))[0]
    # Heights come from the raw signal, since the filter would make the two waves of a very slow pulse equally high.
    reach = np.rint(widths).astype(int)
    heights = trace.raw.take(upstrokes + reach, mode="clip") - trace.raw.take(upstrokes - reach, mode="clip")
    is_dicrotic = (np.diff(upstrokes) < DICROTIC_WIDTHS * widths[:-1]) & (heights[1:] < DICROTIC * heights[:-1])
    is_dicrotic &= widths[:-1] > SLOW_RISE_S * trace.fs
    # An early beat comes now and then, but a dicrotic wave follows every beat, and so is every other upstroke.
    is_usual = scipy.ndimage.uniform_filter1d(is_dicrotic.astype(float), 2 * NEIGHBOURS) > ALTERNATING
    return upstrokes[np.append(True, ~(is_dicrotic & is_usual))]


def _with_early_beats(trace: Trace) -> np.ndarray:
    """Add each rise in a long interval as a beat, unless nearby beats also rise that long after their upstroke."""
    slope, upstrokes, fs = trace.slope, trace.upstrokes, trace.fs
    lengths, is_clean = np.diff(upstrokes), running_median(trace.similarity(own_only=True)) >= CLEAN
    short = scipy.ndimage.percentile_filter(lengths, 20, 2 * NEIGHBOURS + 1, mode="mirror")
    usual, margin = running_median(slope[upstrokes]), round(SHORTEST_BEAT_S * fs)
    crests = scipy.ndimage.maximum_filter1d(slope, round(0.06 * fs) | 1)
    added = []
    may_hide_a_beat = is_clean & (lengths > LONG_INTERVAL * short) & (lengths < 2 * LONGEST_BEAT_S * fs)
    for index in np.flatnonzero(may_hide_a_beat).tolist():
        start, least = upstrokes[index], max(margin, round(EARLIEST * short[index]))
        between = slope[start + least - 1 : start + lengths[index] - least + 2]
        near = np.arange(max(index - NEIGHBOURS, 0), min(index + NEIGHBOURS + 1, len(lengths)))
        for lag in least - 1 + scipy.signal.find_peaks(between, FAINT * usual[index], distance=least)[0]:
            others = upstrokes[near[(near != index) & (lengths[near] > lag + margin / 2)]]
            expected = np.quantile(crests[others + lag] / slope[others], 0.25) if len(others) > 2 else 0.0
            if slope[start + lag] - expected * slope[start] > UNEXPECTED * usual[index]:
                added.append(start + lag)
    return np.union1d(upstrokes, np.array(added, dtype=np.int64))
