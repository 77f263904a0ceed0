"""Simulated pulses of six vascular types, after Ahn: one beat for each type, stretched and scaled."""

import numpy as np
import scipy
from jaxtyping import Float
from ml_collections import ConfigDict

from ppgjax.data.sources.base import Listed
from ppgjax.io.recording import Recording
from ppgjax.signal.beats.apg import TYPES
from ppgjax.signal.filters import bandpass

FS = 100.0
SECONDS = 3.3  # Two windows of 1.5 s, and the ends that differentiating loses.
COUNTS = {"train": 5000, "validation": 1000, "test": 1000}
RATES_BPM = (30.0, 200.0)
AMPLITUDES = np.arange(50, 101) / 100
MOTION_STRENGTHS = (0.0, 0.5)
MOTION_BAND_HZ = (0.5, 5.0)
MOTION_SECONDS = (0.5, 1.5)
# A beat is a sum of smooth steps on a steady run-off: the upstroke, what follows it, the fall at the end of systole
# and the dicrotic wave. Each has a height, and a centre and a width in periods. B to E lie evenly between A and F.
TYPE_A = np.array([[1.0, 0.25, 0.04], [-0.13, 0.34, 0.044], [-0.22, 0.502, 0.046], [0.26, 0.618, 0.047]])
TYPE_F = np.array([[1.0, 0.25, 0.04], [0.39, 0.355, 0.045], [-0.3, 0.491, 0.05], [0.03, 0.62, 0.05]])


def pulse_train(kind: str, bpm: float, phase: float, seconds: float = SECONDS) -> Float[np.ndarray, " n"]:
    """Simulate a steady PPG at 100 Hz. `phase` is the share of a beat that has passed at its start."""
    steps = np.linspace(TYPE_A, TYPE_F, len(TYPES))[TYPES.index(kind)]
    cycle = (phase + np.arange(round(seconds * FS)) / FS * bpm / 60) % 1
    waves = [height * (scipy.special.ndtr((cycle - centre) / width) - cycle) for height, centre, width in steps]
    return np.sum(waves, axis=0)


def add_motion(
    ppg: Float[np.ndarray, " n"], fs: float, strength: float, rng: np.random.Generator
) -> Float[np.ndarray, " n"]:
    """Add one burst of noise in the pulse's own band.

    `strength` is the burst's RMS, as a multiple of the PPG's standard deviation.
    """
    width = min(round(rng.uniform(*MOTION_SECONDS) * fs), len(ppg))
    burst = np.hanning(width) * bandpass(rng.normal(size=3 * width), fs, *MOTION_BAND_HZ)[width:-width]
    start = rng.integers(len(ppg) - width + 1)
    return ppg + strength * ppg.std() * np.pad(burst / np.sqrt(np.mean(burst**2)), (start, len(ppg) - width - start))


class ApgTypes(Listed):
    """Each sequence counts as a subject, but all subsets share the six beats. Only validation has motion."""

    simulated = True
    options = ("seed",)

    def __init__(self, config: ConfigDict) -> None:
        self._seed = config.seed
        self.parts = {f"{part}{number:04}": part for part, count in COUNTS.items() for number in range(count)}
        self.records = list(self.parts)

    def read(self, index: int) -> Recording:
        name, rng = self.records[index], np.random.default_rng([self._seed, index])
        kind, bpm = TYPES[rng.integers(len(TYPES))], rng.uniform(*RATES_BPM)
        ppg = rng.choice(AMPLITUDES) * pulse_train(kind, bpm, rng.uniform())
        if moves := name.startswith("validation"):
            ppg = add_motion(ppg, FS, rng.uniform(*MOTION_STRENGTHS), rng)
        return Recording(
            {"ppg": ppg}, FS, name, name, {"vascular_type": kind, "heart_rate": bpm, "motion": float(moves)}
        )
