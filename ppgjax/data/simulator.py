"""PPG, ECG and arterial pressure of imaginary people, shaped by their age and blood pressure.

The relations are the physiological ones; the constants are ours, chosen to give plausible adults, and fit no data set.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from ppgjax.io.recording import Recording

FS = 125.0
SHORTEST_S, LONGEST_S = 1.0, 86_400.0  # Of a recording that a user asks for.
MARGIN_S = 6.0  # Simulated before and after the recording, so that its ends have neighbouring beats.
ABP_STEPS_PER_MMHG = 16
MOST_DRIFT_MMHG = 30.0
READING_S = 10.0  # A cuff reports the pressure of this time before its reading.
# Each wave of a slow drift has a period between two of these.
WANDER_MINUTES = np.array([4.0, 10.0, 25.0, 60.0, 150.0])
# A drift of 15 mmHg comes with changes of 3% in the pulse's travel time that pressure did not cause.
TONE_PER_MMHG = 0.002
# P, Q, R, S and T: time from the R peak at 60 bpm (s), width (s) and height relative to R.
ECG_WAVES = np.array(
    [[-0.17, 0.022, 0.12], [-0.03, 0.009, -0.12], [0.0, 0.011, 1.0], [0.03, 0.01, -0.22], [0.27, 0.05, 0.28]]
)

Signal = Float[np.ndarray, " n"]
PerBeat = Float[np.ndarray, " beats"]


@dataclass(frozen=True)
class Person:
    """What shapes one subject's signals. Ages are in years, and rates are per minute."""

    age: float
    sex: str  # "F" or "M".
    sbp: float  # The beats vary about these pressures, in mmHg.
    dbp: float
    heart_rate: float = 70.0
    breathing_rate: float = 15.0
    # No label tells these two, so they limit what can be learnt. Each is relative to the average.
    path_length: float = 1.0  # From heart to finger.
    reflection: float = 1.0  # The strength of the reflected wave.

    @property
    def ageing(self) -> float:
        """0 at 15 years and 1 at 85."""
        return (self.age - 15) / 70


def draw_person(rng: np.random.Generator) -> Person:
    """Draw someone aged 15 to 85. Systolic and pulse pressure rise with age, with a wide spread at any age."""
    age, male = float(rng.integers(15, 86)), bool(rng.integers(2))
    sbp = float(np.clip(106 + 0.5 * (age - 15) + 4 * male + rng.normal(0, 15), 88, 178))
    dbp = float(np.clip(76 + 0.45 * (sbp - 125) - 0.08 * (age - 50) + rng.normal(0, 4), 54, sbp - 25))
    return Person(
        age,
        "M" if male else "F",
        sbp,
        dbp,
        heart_rate=float(np.clip(rng.normal(72, 9), 52, 105)),
        breathing_rate=rng.uniform(11, 20),
        path_length=rng.normal(1, 0.03),
        reflection=rng.normal(1, 0.06),
    )


def _flutter(t: Signal, rng: np.random.Generator) -> Signal:
    """Variation of unit variance, with periods from Mayer waves (10 s) up to two minutes."""
    periods, phases = rng.uniform([9, 20, 50], [12, 50, 120]), rng.uniform(0, 2 * np.pi, 3)
    return np.sqrt(2 / 3) * sum(np.sin(2 * np.pi * t / p + phase) for p, phase in zip(periods, phases, strict=True))


def _wander(t: Signal, rng: np.random.Generator) -> Signal:
    """Variation of unit variance, with periods from minutes to hours."""
    periods = 60 * rng.uniform(WANDER_MINUTES[:-1], WANDER_MINUTES[1:])
    phases, sizes = rng.uniform(0, 2 * np.pi, len(periods)), np.sqrt(2 * periods / periods.sum())
    waves = zip(periods, phases, sizes, strict=True)
    return sum((size * np.sin(2 * np.pi * t / period + phase) for period, phase, size in waves), np.zeros(len(t)))


def _r_peaks(person: Person, t: Signal, breath: Signal, rng: np.random.Generator) -> PerBeat:
    """A beat fires whenever the integral of the heart rate passes a whole number. Sinus arrhythmia fades with age."""
    rate_hz = person.heart_rate / 60 * (1 + (0.06 - 0.04 * person.ageing) * breath + 0.015 * _flutter(t, rng))
    cycles = np.cumsum(rate_hz) / FS + rng.uniform()
    return np.interp(np.arange(np.ceil(cycles[0]), cycles[-1]), cycles, t)


def _slowness(person: Person, sbp: PerBeat, dbp: PerBeat) -> PerBeat:
    """Relative travel time of the pulse: Moens–Korteweg, with an elastic modulus exponential in pressure."""
    modulus = np.exp(0.022 * ((sbp + dbp) / 2 - 100) + 0.3 * (person.ageing - 0.5))
    return person.path_length / np.sqrt(modulus)


def _superpose(t: Signal, starts: PerBeat, wave: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Signal:
    """Sum `wave(seconds since its start, beat)` over the beats near enough to each sample to matter."""
    upcoming = np.searchsorted(starts, t)
    beats = (np.clip(upcoming - back, 0, len(starts) - 1) for back in range(5))
    return sum((wave(t - starts[beat], beat) for beat in beats), np.zeros(len(t)))


def _surge(since: Signal, rise_s: float) -> Signal:
    """A gamma-shaped wave that reaches 1 after `rise_s` and falls more slowly."""
    u = np.maximum(since, 0) / rise_s
    return (u * np.exp(1 - u)) ** 3


def _pulses(person: Person, t: Signal, onsets: PerBeat, slowness: PerBeat, rise_s: float) -> Signal:
    """Forward wave, reflected wave and diastolic run-off, from 0 at the feet to 1 at the peaks.

    In stiff arteries the reflection returns early, and with age it broadens, so that it fills the notch.
    """

    def wave(since: np.ndarray, beat: np.ndarray) -> np.ndarray:
        echo_s = rise_s + 0.05 + (0.22 - 0.06 * person.ageing) * slowness[beat]
        echo = np.exp(-0.5 * ((since - echo_s) / (0.055 + 0.04 * person.ageing)) ** 2)
        elapsed = np.maximum(since, 0)
        started = 1 - np.exp(-((elapsed / rise_s) ** 2))
        reflected = 0.3 * person.reflection / np.sqrt(slowness[beat]) * echo
        return _surge(since, rise_s) + started * (reflected + 0.6 * np.exp(-elapsed / 0.45))

    x = _superpose(t, onsets, wave)
    onsets = onsets[onsets < t[-1] - 1]  # The last beat may be cut off before its peak.
    feet = np.interp(t, onsets, np.interp(onsets, t, x))
    peaks = np.interp(t, onsets + rise_s, np.maximum.reduceat(x, np.searchsorted(t, onsets)))
    return (x - feet) / (peaks - feet)


def _ecg(person: Person, t: Signal, r_peaks: PerBeat, rng: np.random.Generator) -> Signal:
    """Five Gaussian waves a beat, with R at about 1. The T wave follows Bazett's square-root rule."""
    delays, widths, heights = ECG_WAVES.T.copy()
    delays[-1] *= np.sqrt(60 / person.heart_rate)
    heights *= rng.uniform(0.75, 1.25, len(heights))
    since = np.arange(-0.4, 0.7, 0.001)
    beat = sum(h * np.exp(-0.5 * ((since - d) / w) ** 2) for d, w, h in zip(delays, widths, heights, strict=True))
    return _superpose(t, r_peaks, lambda elapsed, _: np.interp(elapsed, since, beat, left=0, right=0))


def _cuff(pressures: list[Signal], every_s: float, error: float, rng: np.random.Generator) -> np.ndarray:
    """Rows of time, SBP, DBP and MAP in whole mmHg. The errors of SBP and DBP have a correlation of 0.5."""
    times = np.arange(READING_S, len(pressures[0]) / FS, every_s)
    before = np.rint(times * FS).astype(int)[:, None] - np.arange(round(READING_S * FS)) - 1
    shared, of_sbp, of_dbp = error * np.sqrt(0.5) * rng.normal(size=(3, len(times)))
    errors = [shared + of_sbp, shared + of_dbp, shared + (of_sbp + 2 * of_dbp) / 3]
    shown = [np.rint(x[before].mean(axis=1) + off) for x, off in zip(pressures, errors, strict=True)]
    return np.column_stack([times, *shown])


def record(
    person: Person,
    seconds: float,
    rng: np.random.Generator,
    name: str = "simulated",
    drift: float = 0.0,
    cuff_every: float = 0.0,
    cuff_error: float = 0.0,
) -> Recording:
    """Simulate a recording of a given person; see `simulate`."""
    margin, samples = round(MARGIN_S * FS), round(seconds * FS)
    t = np.arange(-margin, samples + margin) / FS
    breath = np.sin(2 * np.pi * (person.breathing_rate / 60 * t + rng.uniform()))
    swing = 2.5 * _flutter(t, rng) - 1.5 * breath
    level, tone = np.ones(len(t)), np.ones(len(t))
    if drift:
        level = np.exp(drift / person.sbp * _wander(t, rng))
        tone += TONE_PER_MMHG * drift * _wander(t, rng)
    sbp, dbp = person.sbp * level + swing, person.dbp * level + 0.6 * swing
    r_peaks = _r_peaks(person, t, breath, rng)
    slowness = _slowness(person, np.interp(r_peaks, t, sbp), np.interp(r_peaks, t, dbp))
    slowness *= np.interp(r_peaks, t, tone)
    ejections = r_peaks + rng.normal(0.07, 0.004)
    rise_s = 0.11 + 0.04 * person.ageing + rng.normal(0, 0.004)

    abp = dbp + (sbp - dbp) * _pulses(person, t, ejections + 0.11 * slowness, slowness, 0.8 * rise_s)
    ppg = _pulses(person, t, ejections + 0.18 * slowness, slowness, rise_s)
    ppg = ppg * (1 - rng.uniform(0.05, 0.12) * breath) - rng.uniform(0.05, 0.12) * breath + 0.03 * _flutter(t, rng)
    ecg = _ecg(person, t, r_peaks, rng) * (1 + 0.04 * breath) + 0.02 * breath

    noise = rng.normal(size=(3, len(t)))
    signals = {
        "ppg": np.rint(1500 + rng.uniform(600, 1400) * ppg + rng.uniform(1.5, 4) * noise[0]),
        "ecg": np.rint(rng.uniform(200, 400) * ecg + rng.uniform(1.5, 3) * noise[1]),
        "abp": np.rint(ABP_STEPS_PER_MMHG * (abp + 0.15 * noise[2])) / ABP_STEPS_PER_MMHG,
    }
    kept = slice(margin, margin + samples)
    pressures = {"sbp": round(float(sbp[kept].mean()), 1), "dbp": round(float(dbp[kept].mean()), 1)}
    labels: dict[str, float | str] = {"age": person.age, "sex": person.sex, **pressures}
    cuff = _cuff([sbp[kept], dbp[kept], abp[kept]], cuff_every, cuff_error, rng) if cuff_every else None
    return Recording({channel: x[kept] for channel, x in signals.items()}, FS, name, name, labels, cuff=cuff)


def simulate(
    seed: int, index: int, seconds: float, drift: float = 0.0, *, cuff_every: float = 0.0, cuff_error: float = 0.0
) -> Recording:
    """Simulate one subject of a population.

    Args:
        seed: Picks the population.
        index: The subject's number in it, from 0.
        seconds: The recording's length.
        drift: About how far SBP wanders over hours, as an SD in mmHg. DBP and the pulse's shape follow it.
        cuff_every: The seconds between the readings in `recording.cuff`, of which the first is at 10 s. 0 for no cuff.
        cuff_error: The SD of a reading's error, in mmHg.

    Returns:
        A recording at 125 Hz: PPG and ECG in whole counts, arterial pressure in sixteenths of a mmHg. Its signals do
        not depend on the cuff.

    >>> len(simulate(seed=0, index=3, seconds=8.0))
    1000
    """
    rng = np.random.default_rng([seed, index])
    return record(draw_person(rng), seconds, rng, f"sim{index:05}", drift, cuff_every, cuff_error)
