"""The landmarks of each beat, on the pulse and on its first two derivatives."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ppgjax.signal.beats.contour import Contours, Curve, contours
from ppgjax.signal.beats.detector import FOOT, SHORTEST_BEAT_S, find_beats, live_stretches, running_median

Beats = Int[np.ndarray, "beats 3"]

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
        periods = running_median(beats_s[:, 2] - beats_s[:, 0])
        rows = [_beat(curves, *beat) for beat in np.column_stack([beats_s, periods]).tolist()]
        tables.append(np.array([[row[name] for name in COLUMNS] for row in rows]))
        tables[-1][:, np.isin(COLUMNS, (*TIMES, "end"))] += start_s
    return pd.DataFrame(np.concatenate(tables), columns=list(COLUMNS))


def traced_stretches(
    x: Float[np.ndarray, " n"], fs: float, beats: Beats | None = None
) -> Iterator[tuple[float, np.ndarray, Contours]]:
    """Smooth and differentiate each stretch of a PPG that has beats.

    `x` is the PPG, pointing up, with NaN in its gaps. `beats` holds the beats in samples, as `find_beats` gives them.
    None calls `find_beats`.

    Yields a stretch's start in seconds, its beats in seconds from that start, and its contours.
    """
    x = np.asarray(x, dtype=np.float64)
    beats = find_beats(x, fs) if beats is None else beats
    for start, stop in live_stretches(x, fs).tolist():
        own = beats[slice(*np.searchsorted(beats[:, 0], [start, stop]))] - start
        if len(own):
            yield start / fs, own / fs, contours(x[start:stop], fs, own)


def _beat(curves: Contours, onset: float, peak: float, end: float, period: float) -> dict[str, float]:
    """The landmarks of one beat, from the detector's rough times and the usual length of the beats around it."""
    pulse, slope, apg = curves.pulse, curves.slope, curves.apg
    u = slope.crests.greatest(onset, peak)
    onset, end = _foot(slope, onset), _foot(slope, end)
    waves = _waves(curves, onset, u, end, period)
    turn = _dip(curves, waves["a"], end, period) if math.isnan(waves["e"]) else waves["e"]
    systole_end = end if math.isnan(turn) else turn
    crest = pulse.crests.greatest(onset, systole_end)
    peak = peak if math.isnan(crest) else crest
    times = {"onset": onset, "peak": peak, "u": u, "v": slope.troughs.greatest(peak, systole_end), "end": end}
    return times | waves | _diastole(curves, peak, waves["a"], turn, end) | _ratios(apg, waves)


def _dip(curves: Contours, a: float, end: float, period: float) -> float:
    """The time of a deep trough where e is expected, or NaN. It replaces an e that a high-pass has merged into c."""
    pulse = curves.pulse
    earliest, latest = (a + share * _systole_s(period) for share in E_WINDOW)
    dip = pulse.troughs.greatest(earliest, min(latest, end - 0.1 * period))
    rise = pulse.at(pulse.crests.first(dip, end)) - pulse.at(dip)
    least = max(LEAST_WAVE * pulse.at(pulse.crests.greatest(a, dip)), 3 * ABOVE_NOISE * curves.pulse_noise)
    return dip if rise >= least else math.nan


def _foot(slope: Curve, rough: float) -> float:
    """Refine a rough onset to where its upstroke starts to rise. On a rising baseline it is kept as it is."""
    steepest = slope.crests.greatest(rough, rough + SHORTEST_BEAT_S)
    foot = slope.last_below(FOOT * slope.at(steepest), rough - SHORTEST_BEAT_S / 4, steepest)
    return rough if math.isnan(foot) else foot


def _waves(curves: Contours, onset: float, u: float, end: float, period: float) -> dict[str, float]:
    """The times of the waves a to e. Since c can be taller than e, e is looked for around the end of systole."""
    apg = curves.apg
    a = apg.crests.greatest(onset, u)
    b = apg.troughs.first(u, end)
    earliest, latest = (a + share * _systole_s(period) for share in E_WINDOW)
    # The margin keeps out the next beat's a wave, which is level with its onset when the rate is high.
    e = apg.crests.greatest(max(earliest, b), min(latest, end - 0.1 * period))
    if apg.at(e) < ABOVE_NOISE * curves.apg_noise:
        e = math.nan
    d = apg.troughs.greatest(b, e)
    c = apg.crests.greatest(b, d)
    if math.isnan(d):  # Where c and d have merged, what is left of them is a shoulder on the rise from b to e.
        c = d = curves.jerk.troughs.greatest(b, e)
    return {"a": a, "b": b, "c": c, "d": d, "e": e}


def _systole_s(period: float) -> float:
    """The expected length of systole. Like the QT interval it grows with the root of the period, down to 50 bpm."""
    return 0.36 * math.sqrt(min(period, 1.2))


def _diastole(curves: Contours, peak: float, a: float, e: float, end: float) -> dict[str, float]:
    """The notch, the diastolic peak and w, if a dicrotic wave starts at e, or at the dip that stands in for it."""
    pulse, slope, apg = curves.pulse, curves.slope, curves.apg
    stop = min(e + DICROTIC_S, end)
    w, f = slope.crests.first(e, stop), apg.troughs.first(e, stop)
    dip = pulse.troughs.last(peak, w)
    crest = pulse.crests.first(w, end)
    least_rise = max(LEAST_DIASTOLIC_RISE * pulse.at(peak), 2 * ABOVE_NOISE * curves.pulse_noise)
    if dip > e - DICROTIC_S / 4 and pulse.at(crest) - pulse.at(dip) >= least_rise:
        return {"notch": dip, "diastolic_peak": crest, "w": w}
    # Most older people have no dip, only a bend from the steep fall to the slow one.
    bend_end = w if w < f or math.isnan(f) else f
    sharp = apg.at(e) - apg.at(bend_end) >= max(LEAST_WAVE * apg.at(a), apg.at(e) / 2)
    if sharp and pulse.at(bend_end) >= LEAST_WAVE * pulse.at(peak):
        return {"notch": (e + bend_end) / 2, "diastolic_peak": math.nan, "w": w}
    return dict.fromkeys(("notch", "diastolic_peak", "w"), math.nan)


def _ratios(apg: Curve, waves: dict[str, float]) -> dict[str, float]:
    a = apg.at(waves["a"])
    b, c, d, e = (apg.at(waves[wave]) / a if a > 0 else math.nan for wave in "bcde")
    return {"b_a": b, "c_a": c, "d_a": d, "e_a": e, "ageing_index": b - c - d - e}
