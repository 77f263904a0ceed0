"""The landmarks of each beat, on the pulse and on its first two derivatives."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ppgjax.signal.beats.contour import Contours, Curve, Seconds, contours
from ppgjax.signal.beats.detector import FOOT, find_beats, live_stretches
from ppgjax.signal.beats.spans import running_median
from ppgjax.signal.beats.upstrokes import SHORTEST_BEAT_S

Beats = Int[np.ndarray, "beats 3"]
Landmarks = dict[str, np.ndarray]  # A value for each beat, by the name of its column.

TIMES = ("onset", "peak", "notch", "diastolic_peak", "u", "v", "w", "a", "b", "c", "d", "e")
COLUMNS = (*TIMES, "b_a", "c_a", "d_a", "e_a", "ageing_index", "end")
E_WINDOW = (0.7, 1.4)  # The shortest and longest time from a to e, as multiples of the expected length of systole.
ABOVE_NOISE = 2.0  # Standard deviations by which a crest or a trough must stand out.
DICROTIC_S = 0.2  # The e wave is over within this time of its crest.
LEAST_WAVE = 0.05  # A smaller share of the a wave, or of the pulse's height, may be the filter's ringing.
LEAST_DIASTOLIC_RISE = 0.005  # The least rise from notch to diastolic peak, as a fraction of the pulse's height.


def find_landmarks(x: Float[np.ndarray, " n"], fs: float, beats: Beats | None = None) -> pd.DataFrame:
    """Locate the landmarks of each beat.

    Times are seconds from the first sample: `onset`, `peak`, `notch`, `diastolic_peak` and `end` on the pulse, `u`, `v`
    and `w` on its slope, and `a` to `e` on its second derivative. `b_a` to `e_a` are the heights of those waves over
    that of a, and `ageing_index` is (b − c − d − e)/a (Takazawa et al. 1998).

    Args:
        x: The PPG, pointing up, with NaN in its gaps.
        fs: The sampling rate in Hz.
        beats: The beats in samples, as `find_beats` gives them. None calls `find_beats`.

    Returns:
        A row for each beat, with NaN for any landmark that it does not have.

    >>> beats = find_landmarks(np.sin(2 * np.pi * np.arange(350) / 100), 100.0)
    >>> beats[["onset", "peak", "notch"]].round(2)
       onset  peak  notch
    0   0.75  1.25    NaN
    1   1.75  2.25    NaN
    """
    tables = [np.empty((0, len(COLUMNS)))]
    for start_s, beats_s, curves in traced_stretches(x, fs, beats):
        marks = landmarks_in(curves, beats_s)
        tables.append(np.column_stack([marks[name] for name in COLUMNS]))
        tables[-1][:, np.isin(COLUMNS, (*TIMES, "end"))] += start_s
    return pd.DataFrame(np.concatenate(tables), columns=list(COLUMNS))


def traced_stretches(
    x: Float[np.ndarray, " n"], fs: float, beats: Beats | None = None
) -> Iterator[tuple[float, np.ndarray, Contours]]:
    """Smooth and differentiate each stretch of a PPG that has beats.

    Yields a stretch's start in seconds, its beats in seconds from that start, and its contours.
    """
    x = np.asarray(x, dtype=np.float64)
    beats = find_beats(x, fs) if beats is None else beats
    for start, stop in live_stretches(x, fs).tolist():
        own = beats[slice(*np.searchsorted(beats[:, 0], [start, stop]))] - start
        if len(own):
            yield start / fs, own / fs, contours(x[start:stop], fs, own)


def landmarks_in(curves: Contours, beats_s: Float[np.ndarray, "beats 3"]) -> Landmarks:
    """The landmarks of all beats of a stretch, from the detector's rough times. Both count seconds from its start."""
    pulse, slope = curves.pulse, curves.slope
    onset, peak, end = beats_s.T
    period = running_median(end - onset)
    u = slope.crests.greatest(onset, peak)
    onset, end = _foot(slope, onset), _foot(slope, end)
    waves = _waves(curves, onset, u, end, period)
    turn = or_else(waves["e"], _dip(curves, waves["a"], end, period))
    systole_end = or_else(turn, end)
    peak = or_else(pulse.crests.greatest(onset, systole_end), peak)
    times = {"onset": onset, "peak": peak, "u": u, "v": slope.troughs.greatest(peak, systole_end), "end": end}
    return times | waves | _diastole(curves, peak, waves["a"], turn, end) | _ratios(curves.apg, waves)


def or_else(times: Seconds, fallback: Seconds) -> Seconds:
    """The times, with the fallback's where they are NaN."""
    return np.where(np.isnan(times), fallback, times)


def _dip(curves: Contours, a: Seconds, end: Seconds, period: Seconds) -> Seconds:
    """The time of a deep trough where e is expected, or NaN. It replaces an e that a high-pass has merged into c."""
    pulse = curves.pulse
    dip = pulse.troughs.greatest(*_e_window(a, end, period))
    rise = pulse.at(pulse.crests.first(dip, end)) - pulse.at(dip)
    least = np.maximum(LEAST_WAVE * pulse.at(pulse.crests.greatest(a, dip)), 3 * ABOVE_NOISE * curves.pulse_noise)
    return np.where(rise >= least, dip, np.nan)


def _foot(slope: Curve, rough: Seconds) -> Seconds:
    """Refine a rough onset to where its upstroke starts to rise. On a rising baseline it is kept as it is."""
    steepest = slope.crests.greatest(rough, rough + SHORTEST_BEAT_S)
    return or_else(slope.last_below(FOOT * slope.at(steepest), rough - SHORTEST_BEAT_S / 4, steepest), rough)


def _waves(curves: Contours, onset: Seconds, u: Seconds, end: Seconds, period: Seconds) -> Landmarks:
    """The times of the waves a to e. Since c can be taller than e, e is looked for around the end of systole."""
    apg = curves.apg
    a = apg.crests.greatest(onset, u)
    b = apg.troughs.first(u, end)
    earliest, latest = _e_window(a, end, period)
    e = apg.crests.greatest(np.fmax(earliest, b), latest)
    e[apg.at(e) < ABOVE_NOISE * curves.apg_noise] = np.nan
    d = apg.troughs.greatest(b, e)
    # Where c and d have merged, what is left of them is a shoulder on the rise from b to e.
    shoulder = curves.jerk.troughs.greatest(b, e)
    c = np.where(np.isnan(d), shoulder, apg.crests.greatest(b, d))
    return {"a": a, "b": b, "c": c, "d": or_else(d, shoulder), "e": e}


def _e_window(a: Seconds, end: Seconds, period: Seconds) -> tuple[Seconds, Seconds]:
    # Like the QT interval, the expected length of systole grows with the root of the period, down to 50 bpm.
    systole = 0.36 * np.sqrt(np.minimum(period, 1.2))
    earliest, latest = (a + share * systole for share in E_WINDOW)
    # The margin keeps out the next beat's a wave, which is level with its onset when the rate is high.
    return earliest, np.minimum(latest, end - 0.1 * period)


def _diastole(curves: Contours, peak: Seconds, a: Seconds, e: Seconds, end: Seconds) -> Landmarks:
    """The notch, the diastolic peak and w, if a dicrotic wave starts at e, or at the dip that stands in for it."""
    pulse, slope, apg = curves.pulse, curves.slope, curves.apg
    stop = np.minimum(e + DICROTIC_S, end)
    w, f = slope.crests.first(e, stop), apg.troughs.first(e, stop)
    dip = pulse.troughs.last(peak, w)
    crest = pulse.crests.first(w, end)
    least_rise = np.maximum(LEAST_DIASTOLIC_RISE * pulse.at(peak), 2 * ABOVE_NOISE * curves.pulse_noise)
    has_dip = (dip > e - DICROTIC_S / 4) & (pulse.at(crest) - pulse.at(dip) >= least_rise)
    # Most older people have no dip, only a bend from the steep fall to the slow one.
    bend_end = np.fmin(w, f)
    is_sharp = apg.at(e) - apg.at(bend_end) >= np.maximum(LEAST_WAVE * apg.at(a), apg.at(e) / 2)
    has_bend = is_sharp & (pulse.at(bend_end) >= LEAST_WAVE * pulse.at(peak))
    return {
        "notch": np.where(has_dip, dip, np.where(has_bend, (e + bend_end) / 2, np.nan)),
        "diastolic_peak": np.where(has_dip, crest, np.nan),
        "w": np.where(has_dip | has_bend, w, np.nan),
    }


def _ratios(apg: Curve, waves: Landmarks) -> Landmarks:
    a = apg.at(waves["a"])
    b, c, d, e = (apg.at(waves[wave]) / np.where(a > 0, a, np.nan) for wave in "bcde")
    return {"b_a": b, "c_a": c, "d_a": d, "e_a": e, "ageing_index": b - c - d - e}
