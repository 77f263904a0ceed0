"""The features of the facial-PPG paper, its heart-rate variability, and a few more of the pulse's shape."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ppgjax.errors import InputError
from ppgjax.signal.beats.detector import find_beats
from ppgjax.signal.features.catalogue import FEATURES, Feature
from ppgjax.signal.features.pulse import PHASES, Quantities, beat_quantities
from ppgjax.signal.features.rhythm import rhythm_quantities
from ppgjax.signal.features.samples import sample_quantities
from ppgjax.signal.features.spectrum import spectral_quantities
from ppgjax.signal.heartbeats import follow

LEAST_SHARE = 1 / 3  # A landmark that fewer of the beats have is more likely noise than a trait.
SEX_CODES: dict[Any, float] = {"F": 0.0, "M": 1.0}


class Measurement(NamedTuple):
    """What `measure` finds.

    Attributes:
        features: Each feature by name, in the unit that `FEATURES` gives.
        beats: The number of whole beats.
        shape: The median beat from onset to end, scaled to a height of 1.
    """

    features: dict[str, float]
    beats: int
    shape: Float[np.ndarray, " points"]


def measure(
    x: Float[np.ndarray, " n"], fs: float, person: Mapping[str, Any] | None = None, *, vetted: bool = False
) -> Measurement:
    """Measure every feature of a PPG. A feature of the beat is its median over the whole beats.

    Args:
        x: A PPG whose pulses point up, with NaN in its gaps.
        fs: Its sampling rate in Hz.
        person: Any of `age` (years), `sex` ("F" or "M"), `height` (cm) and `weight` (kg), as in a recording's labels.
        vetted: Take the signal, its beats and its rate from `heartbeats.follow`, and leave doubtful beats out, as the
            command does. Otherwise every beat of `find_beats` counts, as in the inputs of trained runs.

    Returns:
        The features, with NaN for what cannot be computed, the number of beats, and the median beat.

    >>> features = measure(np.sin(2 * np.pi * np.arange(500) / 100), 100.0, {"height": 200, "weight": 80}).features
    >>> [round(features[name], 1) for name in ("heart_rate", "width50", "bmi", "notch_time", "age")]
    [60.0, 0.5, 20.0, nan, nan]
    """
    x = np.where(np.isfinite(x), np.asarray(x, dtype=np.float64), np.nan)
    rate: Any  # In bpm: one number, or one for each beat.
    if vetted:
        x, found, doubtful, rate = follow(x, fs)
        beats = _trusted(beat_quantities(x, fs, found), doubtful)
    else:
        found = find_beats(x, fs)
        beats = beat_quantities(x, fs, found)
        rate = 60 / beats.get("tpi", np.nan)
    quantities = {**beats, "heart_rate": rate, **spectral_quantities(x, fs), **sample_quantities(x)}
    quantities |= personal_quantities(person or {})
    if beats:
        quantities |= {"foot_mean": np.nanmean(beats["foot"]), "peak_mean": np.nanmean(beats["top"])}
    if beats and (not vetted or np.isfinite(rate)):
        # The upstroke's steepest point is sharp, while a broad peak wanders with noise and with the reflected wave.
        quantities |= rhythm_quantities(beats["upstroke"], beats["follows"])
    with np.errstate(divide="ignore", invalid="ignore"):
        features = {feature.name: _value(feature, quantities) for feature in FEATURES}
    if not beats:
        return Measurement(features, 0, np.full(len(PHASES), np.nan))
    shape = np.median(beats["shape"] / np.ptp(beats["shape"], axis=1, keepdims=True), axis=0)
    return Measurement(features, len(found), shape)


def _trusted(beats: Quantities, doubtful: np.ndarray) -> Quantities:
    """Drop the doubtful beats and the intervals beside them. If all are doubtful, they are kept to give a shape."""
    if not beats:
        return {}
    beats = beats | {"follows": beats["follows"] & ~doubtful & ~np.append(False, doubtful[:-1])}
    return beats if doubtful.all() else {name: values[~doubtful] for name, values in beats.items()}


def personal_quantities(person: Mapping[str, Any]) -> dict[str, float]:
    """Turn a person's labels into numbers. A value in the wrong unit or code raises an `InputError`.

    They are `age` (years), `sex` (1 if male), `height` (cm), `stature` (m), `weight` (kg) and `bmi`, or NaN if unknown.
    """
    age, height, weight = (_positive(person, name) for name in ("age", "height", "weight"))
    if "sex" in person and person["sex"] not in SEX_CODES:
        raise InputError(f"sex must be F or M, not {person['sex']!r}; leave it out where it is neither or unknown")
    if height < 3:
        raise InputError(f"a height of {height:g} cannot be in centimetres; give it in cm")
    stature, sex = height / 100, SEX_CODES.get(person.get("sex"), np.nan)
    return {"age": age, "sex": sex, "height": height, "stature": stature, "weight": weight, "bmi": weight / stature**2}


def _positive(person: Mapping[str, Any], name: str) -> float:
    """A label as a number, or NaN unless it is positive: tables often write 0 or −1 for what is unknown."""
    value = person.get(name, np.nan)
    if isinstance(value, str):
        raise InputError(f"{name} must be a number, not {value!r}")
    return float(value) if value > 0 else np.nan


def _value(feature: Feature, quantities: Mapping[str, Any]) -> float:
    divisor = quantities.get(feature.divisor, np.nan) if feature.divisor else 1.0
    values = np.ravel(np.divide(quantities.get(feature.quantity, np.nan), divisor))
    known = np.sort(values[np.isfinite(values)])
    if len(known) < LEAST_SHARE * len(values):
        return np.nan
    return (known.item((len(known) - 1) // 2) + known.item(len(known) // 2)) / 2  # `np.median` is slow to call.
