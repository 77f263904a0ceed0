"""A recording's beats, which of them are doubtful, and its heart rate. Every command takes them from here."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ppgjax.signal.beats.corrections import once_a_period, revised
from ppgjax.signal.beats.detector import LEAST_SIMILARITY, Trace, traces
from ppgjax.signal.beats.frames import HOP_SECONDS, REPEATING, measure_frames
from ppgjax.signal.beats.spans import NEIGHBOURS, running_median
from ppgjax.signal.faults import mend

ALIKE, IDENTICAL = 0.8, 0.98  # Cosine similarities between successive beats.
REACH_S = 20.0  # A rise this near to a certain beat is listed as a beat, though a doubtful one.
LONG_BEAT = 1.7  # A beat this many times as long as its neighbours may hide one that left no pulse.
MOST_HIDDEN = 0.3  # If such beats take more than this fraction of the time, no rate is given.
LEAST_SHARE, ENOUGH_S = 0.3, 120.0  # Counting needs certain beats in this fraction of the signal, or for this long.
AGREEING_S = 30.0  # Frames that are only faintly periodic give a rate if they agree on it for this long.
SLOW_BPM = 50.0  # A slower rate is checked again, since it may be that of regular knocks.
NOISY = 0.1  # A signal is noisy if more than this fraction of its beats are unlike the next.

_BEAT = np.dtype(
    [
        ("samples", np.int64, 3),  # Its onset, peak and end.
        ("seconds", float),  # The time from its upstroke to the next.
        ("similarity", float),  # The cosine similarity of its shape to the next beat's.
        ("whole", bool),  # It has both ends, and a possible length.
        ("plausible", bool),  # The beats around it are alike enough for `find_beats`.
        ("certain", bool),  # It is surely part of a pulse, and not of noise.
        ("odd", bool),  # It is unlike both of its neighbours.
        ("uncounted", bool),  # It may hide another beat, so its length is left out of the rate.
    ]
)


class Heartbeats(NamedTuple):
    """What `follow` finds.

    Attributes:
        ppg: The signal without its spikes and steps.
        beats: Onset, systolic peak and end of each whole beat, in samples.
        doubtful: Whether a beat touches a spike or a step, lies in noise, is unlike both of its neighbours, or may
            hide another.
        rate: The mean rate in beats a minute where there is surely a pulse. NaN if it could be wrong.
    """

    ppg: Float[np.ndarray, " n"]
    beats: Int[np.ndarray, "beats 3"]
    doubtful: Bool[np.ndarray, " beats"]
    rate: float


def follow(x: Float[np.ndarray, " n"], fs: float) -> Heartbeats:
    """Find the beats and the heart rate of a PPG that may have glitches, noise or an irregular rhythm.

    Args:
        x: The PPG, pointing up, with NaN in its gaps.
        fs: The sampling rate in Hz, at least 10.

    Returns:
        The mended signal, its beats, which of them are doubtful, and the heart rate.

    >>> x = np.sin(2 * np.pi * np.arange(700) / 100)
    >>> x[320:323] += 8
    >>> found = follow(x, 100.0)
    >>> round(found.rate), found.doubtful.astype(int).tolist()
    (60, [0, 0, 1, 0, 0, 0])
    """
    found = _follow(*mend(x, fs), fs)
    # A slow rhythm may be that of regular knocks, too broad to be glitches. Then a faster pulse shows between them.
    if found.rate < SLOW_BPM and _follow(*mend(x, fs, usual=0.6), fs).rate > 1.2 * found.rate:
        return found._replace(doubtful=np.ones_like(found.doubtful), rate=np.nan)
    return found


def _follow(ppg: np.ndarray, faulty: np.ndarray, fs: float) -> Heartbeats:
    frames = measure_frames(ppg, fs)
    beats = np.concatenate([np.empty(0, _BEAT), *(_beats_of(trace, frames) for trace in traces(ppg, fs))])
    certain = beats[beats["certain"]]
    signal_s = np.isfinite(ppg).sum() / fs
    needed_s = max(min(LEAST_SHARE * (signal_s - 1), ENOUGH_S), 0)
    is_enough = certain["seconds"].sum() > needed_s
    rate = _counted_rate(certain, frames) if is_enough else _rate_from_frames(frames)
    beats = beats[beats["whole"]]
    # Beats far from any certain ones are dropped, unless the pulse is so weak that only the frames gave its rate.
    if is_enough or np.isnan(rate):
        is_near = _certain_nearby(beats, fs) > (0 if is_enough else NEIGHBOURS)
        # A short signal gives little evidence, so there it is enough that beats are alike.
        beats = beats[is_near | (beats["plausible"] & (len(frames) < NEIGHBOURS))]
    onsets, _, ends = beats["samples"].T
    faults = np.cumulative_sum(faulty, include_initial=True)
    doubtful = ~beats["certain"] | beats["odd"] | beats["uncounted"] | (faults[ends + 1] > faults[onsets])
    return Heartbeats(ppg, beats["samples"], doubtful, rate)


def _beats_of(trace: Trace, frames: np.ndarray) -> np.ndarray:
    """The beats of a stretch. If they are irregular though its frames repeat, the pulse may rise in steps."""
    beats = _judged(revised(trace), frames)
    own = frames[slice(*np.searchsorted(frames["centre"], [trace.start, trace.start + len(trace.raw) / trace.factor]))]
    if not len(own) or np.median(own["repetition"]) <= REPEATING:
        return beats
    period_s = 60 / float(np.median(own["bpm"]))
    is_off = beats["odd"] | beats["uncounted"] | (np.abs(beats["seconds"] / period_s - 1) > 0.2)
    stepped = once_a_period(trace, period_s) if is_off.mean() > NOISY else None
    return beats if stepped is None else _judged(stepped, frames, rises_in_steps=True)


def _judged(trace: Trace, frames: np.ndarray, rises_in_steps: bool = False) -> np.ndarray:
    """Classify the beats of a stretch. Noise can have similar upstrokes, so the frames must confirm a pulse too."""
    beats = np.empty(len(trace.upstrokes) - 1, _BEAT)
    beats["samples"], beats["whole"] = trace.beats()
    beats["seconds"] = np.diff(trace.upstrokes) / trace.fs
    similarity, with_next = trace.similarity(own_only=True), running_median(trace.similarity())
    is_steady = (with_next >= IDENTICAL) & (len(beats) >= NEIGHBOURS)
    beats["similarity"] = similarity
    beats["plausible"] = with_next >= LEAST_SIMILARITY
    is_confirmed = (running_median(similarity) >= ALIKE) & _in_certain_frames(beats["samples"][:, 1], frames)
    beats["certain"] = is_steady | is_confirmed
    beats["odd"] = np.maximum(similarity, np.append(0, similarity[:-1])) < ALIKE
    beats["uncounted"] = beats["seconds"] > LONG_BEAT * running_median(beats["seconds"])
    if not rises_in_steps:
        beats["uncounted"] |= _rises_twice(trace)
    beats["uncounted"][1:] |= ~beats["whole"][1:]  # Too fast or too slow; the first may only lack its onset.
    return beats


def _in_certain_frames(samples: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """Whether the frame centred nearest to each sample is certain to hold a pulse."""
    if not len(frames):
        return np.zeros(len(samples), bool)
    return np.interp(samples, frames["centre"], frames["certain"]) > 0.5


def _rises_twice(trace: Trace) -> np.ndarray:
    """Whether a beat holds a second upstroke like its first, as when the rhythm is too fast for the detector."""
    margin = round(0.12 * trace.fs)
    between = trace.slope.copy()
    between[np.clip(trace.upstrokes[:, None] + np.arange(-margin, margin + 1)[None], 0, len(between) - 1)] = 0
    return np.maximum.reduceat(between, trace.upstrokes)[:-1] > 0.9 * trace.slope[trace.upstrokes[:-1]]


def _counted_rate(certain: np.ndarray, frames: np.ndarray) -> float:
    """The heart rate in bpm from the lengths of the certain beats, or NaN if too many of them may hide others."""
    counted = ~certain["uncounted"]
    if certain["seconds"][counted].sum() <= (1 - MOST_HIDDEN) * certain["seconds"].sum():
        return np.nan
    # In an irregular rhythm an odd beat is mostly a faint one. In a regular one it is mostly false, and splits a beat.
    sound = counted & ~certain["odd"] & ~np.append(certain["odd"][1:], False)
    is_regular = len(frames) > 0 and np.median(frames["repetition"]) > REPEATING
    rate = float(60 / certain["seconds"][sound if is_regular and sound.any() else counted].mean())
    # Noise adds and hides beats, but does not move the period at which a regular pulse repeats.
    is_noisy = np.mean(certain["similarity"] < ALIKE) > NOISY
    if is_noisy:
        periodic_rate = _rate_from_frames(frames)
        if abs(periodic_rate / rate - 1) < 0.25:
            return periodic_rate
    return rate


def _rate_from_frames(frames: np.ndarray) -> float:
    """The rate in bpm on which the frames' autocorrelations agree, or NaN. It serves for a pulse too weak to count."""
    if not len(frames):
        return np.nan
    agrees = np.abs(frames["bpm"] / np.median(frames["bpm"]) - 1) < 0.15
    clear = agrees & frames["certain"] & (frames["repetition"] > REPEATING)
    faint = agrees & (frames["repetition"] > 0.3)
    is_lasting = len(frames) * HOP_SECONDS >= AGREEING_S and agrees.mean() > 0.7 and faint.mean() > 0.3
    return float(np.median(frames["bpm"][faint])) if clear.mean() > 0.5 or is_lasting else np.nan


def _certain_nearby(beats: np.ndarray, fs: float) -> np.ndarray:
    """For each beat, the number of certain ones within reach."""
    peaks = beats["samples"][:, 1]
    certain = peaks[beats["certain"]]
    return np.searchsorted(certain, peaks + REACH_S * fs) - np.searchsorted(certain, peaks - REACH_S * fs)
