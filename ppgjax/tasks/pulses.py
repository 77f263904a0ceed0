"""What the methods for age share: single pulses as windows, labelled with an age or an age group.

The groups are set in the config's `age` section, outside `task`, so that all choices of them share one cache.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
from jaxtyping import Float
from ml_collections import ConfigDict

from ppgjax.data.windows import Labels, Window
from ppgjax.errors import InputError
from ppgjax.io.recording import Recording
from ppgjax.signal.beats.detector import find_beats
from ppgjax.tasks.labels import read_number
from ppgjax.tasks.targets import Category, Number, Target

OLDEST_YEARS = 125
DEMOGRAPHICS = ("sex", "height", "weight")  # Not age: a baseline would read the answer off it.
NO_PULSE = "no whole pulse was found; check the sampling rate and the channel"


def cut(stretch: Window) -> list[Window]:
    """Cut a stretch into pulses."""
    return [stretch.part(onset, end) for onset, _, end in find_beats(stretch.signals["ppg"], stretch.fs).tolist()]


def to_length(pulse: Float[np.ndarray, " n"], samples: int) -> Float[np.ndarray, " m"]:
    """Bring a pulse to a fixed length.

    >>> to_length(np.array([1.0, 3.0]), 4).tolist()
    [1.0, 3.0, 0.0, 0.0]
    """
    return np.pad(pulse[:samples], (0, max(samples - len(pulse), 0)))


def read_age(recording: Recording, window: Window) -> Labels | str:
    """Label a pulse with its person's age.

    Returns:
        `age` in years, or the reason for dropping the pulse.
    """
    age = read_number(recording, window, "age")
    # Some sets write -1 for an unknown age, and MIMIC writes 300 for anyone over 89.
    return {"age": age} if 0 <= age <= OLDEST_YEARS else "impossible age"


def borders(config: ConfigDict) -> tuple[int, ...]:
    """Read and check `age.borders`. The command line gives text for a list that was empty.

    Returns the first year of each group but the youngest. There are none for regression.
    """
    given = config.age.borders
    years = tuple(int(text) for text in map(str, given) if text.isdecimal())
    if len(years) != len(given) or any(low >= high for low, high in pairwise([0, *years])):
        raise InputError(f"age.borders takes whole years above 0 in rising order, such as 20,30,40, not {given}")
    return years


def group_names(years: Sequence[int]) -> list[str]:
    """Name the age groups. An age on a border belongs to the older group.

    >>> group_names([20, 30, 40])
    ['0-19', '20-29', '30-39', '40+']
    """
    return [f"{low}-{high - 1}" for low, high in pairwise([0, *years])] + [f"{years[-1]}+"]


def with_groups(table: pd.DataFrame, years: Sequence[int]) -> pd.DataFrame:
    """Put examples into age groups."""
    if not years:
        return table
    return table.assign(age_group=np.take(group_names(years), np.digitize(table.age, years)))


def age_targets(training: pd.DataFrame, years: Sequence[int], loss: str) -> list[Target]:
    """Say what a method for age estimates.

    `loss` is the loss on an age in years.
    """
    if not years:
        return [Number.fit(training.age, loss)]
    if training.age_group.nunique() < 2:
        ages = f"{training.age.min():g} to {training.age.max():g}"
        raise InputError(f"the training ages, {ages}, all fall in one group; set age.borders between them")
    return [Category.fit(training.age_group, group_names(years))]
