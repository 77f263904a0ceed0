"""The arterial screen: whether a stretch of arterial pressure can label the PPG beside it, and with what values.

`judge_beats` looks at a whole trace once. `label_spans` then answers for any windows of it. A beat is judged among
its neighbours, so a window of two seconds gains from the beats around it.

>>> seconds = np.arange(2000) / 100
>>> pulse = np.sin(np.pi * seconds) ** 6
>>> abp = np.where(seconds < 12, 70 + 50 * pulse, 0.0)
>>> labels = label_spans(judge_beats(abp, np.roll(pulse, 30), 100.0), np.array([[2.0, 4.0], [15.0, 17.0]]))
>>> labels.verdict.tolist(), labels.sbp.round().tolist(), labels.dbp.round().tolist()
(['ok', 'pressure out of range'], [120.0, nan], [70.0, nan])
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float

from ppgjax.signal.arterial import rules
from ppgjax.signal.arterial.beats import measure_beats
from ppgjax.signal.beats.spans import nanmedian
from ppgjax.signal.filters import runs

# Where several faults meet, the first of them here is reported.
VERDICTS = (
    "gap",
    "pressure out of range",
    "no arterial pulse",
    "clipped pressure",
    "knock or noise",
    "damped line",
    "pressure jump",
    "PPG does not follow",
    "ok",
)
GAP, OUT_OF_RANGE, NO_PULSE, CLIPPED, NOISY, DAMPED, JUMP, PPG_DIFFERS, OK = range(len(VERDICTS))

BEAT = np.dtype(
    [
        ("start", float),  # Seconds.
        ("stop", float),
        ("verdict", np.int8),  # A position in `VERDICTS`.
        ("is_whole", bool),
        ("is_missing_in_ppg", bool),
        ("sbp", float),  # mmHg.
        ("dbp", float),
        ("mean", float),
    ]
)


class SpanLabels(NamedTuple):
    """What the arterial line says of each span. Pressures are in mmHg, and NaN only if it touches no whole beat."""

    verdict: np.ndarray  # "ok", or one of the reasons in `VERDICTS`.
    sbp: np.ndarray  # The median over the span's beats of their highest pressure.
    dbp: np.ndarray  # The median of the pressure at their feet.
    mean: np.ndarray  # The median of their mean pressure.


def judge_beats(
    abp: Float[np.ndarray, " n"], ppg: Float[np.ndarray, " n"], fs: float, joins: Sequence[int] | np.ndarray = ()
) -> np.ndarray:
    """Find, measure and judge every beat of an arterial trace.

    The result has a `BEAT` for each. The PPG may trail the pressure by up to 1.3 s. `joins` holds the samples at which
    a new block starts, so that the signals jump.
    """
    abp, ppg, inner = np.asarray(abp, float), np.asarray(ppg, float), np.array(joins, int)
    judged, done = [], 0
    for start, stop in runs(np.isfinite(abp) & np.isfinite(ppg)).tolist():
        if start > done:
            judged.append(_without_beats(done / fs, start / fs, GAP))
        own_joins = inner[(inner > start) & (inner < stop)] - start
        beats = _judge_stretch(abp[start:stop], ppg[start:stop], fs, own_joins)
        beats["start"] += start / fs
        beats["stop"] += start / fs
        judged.append(beats)
        done = stop
    if done < len(abp) or not judged:
        judged.append(_without_beats(done / fs, len(abp) / fs, GAP))
    return np.concatenate(judged)


def label_spans(beats: np.ndarray, spans: Float[np.ndarray, "spans 2"]) -> SpanLabels:
    """The verdict on each span, and the median pressures of its beats.

    A span is "ok" if every beat that it touches is, and the PPG shows at least half of them. Its beats are the whole
    ones that the PPG shows and that lie at least half inside it or, if none does, that it touches.
    `spans` holds starts and stops in seconds, and `beats` comes from `judge_beats`.
    """
    spans = np.asarray(spans, float).reshape(-1, 2)
    starts, stops = spans[:, :1], spans[:, 1:]
    rounding = 1e-4  # Seconds. A span that ends where a beat starts does not touch it.
    first = np.searchsorted(beats["stop"], starts + rounding)
    last = np.searchsorted(beats["start"], stops - rounding)
    numbers = first + np.arange((last - first).max(initial=1))[None, :]
    is_touched = numbers < last
    near = beats.take(numbers, mode="clip")

    is_whole = is_touched & near["is_whole"]
    middle = (near["start"] + near["stop"]) / 2
    is_used = _preferring(is_whole, ~near["is_missing_in_ppg"])
    is_used = _preferring(is_used, (middle >= starts) & (middle < stops))

    verdict = np.where(is_touched, near["verdict"], OK).min(axis=1)
    is_unseen = 2 * (is_whole & near["is_missing_in_ppg"]).sum(axis=1) > is_whole.sum(axis=1)
    verdict[is_unseen & (verdict == OK)] = PPG_DIFFERS
    verdict[~is_whole.any(axis=1) & (verdict > NO_PULSE)] = NO_PULSE
    sbp, dbp, mean = (nanmedian(np.where(is_used, near[name], np.nan)) for name in ("sbp", "dbp", "mean"))
    return SpanLabels(np.array(VERDICTS)[verdict], sbp, dbp, mean)


def _judge_stretch(abp: np.ndarray, ppg: np.ndarray, fs: float, joins: np.ndarray) -> np.ndarray:
    beats = measure_beats(abp, fs, joins)
    out_of_range = rules.is_out_of_range(beats)
    if not beats.is_whole.any():
        return _without_beats(0, len(abp) / fs, OUT_OF_RANGE if out_of_range.any() else NO_PULSE)

    verdict = np.full(len(beats.start), OK)

    def reject(is_faulty: np.ndarray, reason: int) -> None:
        verdict[is_faulty] = np.minimum(verdict[is_faulty], reason)

    reject(_with_neighbours(out_of_range), OUT_OF_RANGE)
    reject(_with_neighbours(rules.has_no_pulse(beats, fs)), NO_PULSE)
    reject(_with_neighbours(rules.is_clipped(beats, abp, fs)), CLIPPED)
    reject(rules.is_noisy(beats), NOISY)
    reject(rules.has_jumped(beats), JUMP)
    reject(_with_neighbours(rules.is_damped(beats, verdict == OK, fs)), DAMPED)
    verdict[:] = _without_islands(verdict)
    agrees, is_missing = rules.ppg_agreement(beats, verdict == OK, ppg, fs)
    reject(~agrees, PPG_DIFFERS)

    fields = beats.start / fs, beats.stop / fs, verdict, beats.is_whole, is_missing, beats.sbp, beats.dbp, beats.mean
    return np.asarray(np.rec.fromarrays(fields, dtype=BEAT)).view(BEAT)


def _with_neighbours(is_faulty: np.ndarray) -> np.ndarray:
    """A fault that lasts begins and ends inside a beat, so the beat on each side goes with it."""
    return scipy.ndimage.maximum_filter1d(is_faulty, 3)


def _without_islands(verdict: np.ndarray) -> np.ndarray:
    """One or two sound beats between faults have more likely passed by chance, and take their neighbour's verdict."""
    is_island = scipy.ndimage.binary_closing(verdict != OK, np.ones(3, bool)) & (verdict == OK)
    return np.where(is_island, scipy.ndimage.minimum_filter1d(verdict, 3), verdict)


def _without_beats(start: float, stop: float, verdict: int) -> np.ndarray:
    return np.array([(start, stop, verdict, False, False, np.nan, np.nan, np.nan)], BEAT)


def _preferring(chosen: np.ndarray, is_better: np.ndarray) -> np.ndarray:
    """In each row, only the better of the chosen beats, or all of them if none is better."""
    better = chosen & is_better
    return np.where(better.any(axis=1, keepdims=True), better, chosen)
