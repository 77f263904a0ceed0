"""`PulseTask`: single pulses as windows, labelled with an age or an age group.

The groups are set in the config's `age` section, outside `task`, so that all choices of them share one cache.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
from jaxtyping import Float

from ppgjax.data.windows import Labels, Window
from ppgjax.errors import InputError
from ppgjax.io.recording import Recording
from ppgjax.signal.beats.detector import find_beats
from ppgjax.tasks.base import Task
from ppgjax.tasks.labels import read_number
from ppgjax.tasks.targets import Category, Number, Target

OLDEST_YEARS = 125


def to_length(pulse: Float[np.ndarray, " n"], samples: int) -> Float[np.ndarray, " m"]:
    """Bring a pulse to a fixed length.

    >>> to_length(np.array([1.0, 3.0]), 4).tolist()
    [1.0, 3.0, 0.0, 0.0]
    """
    return np.pad(pulse[:samples], (0, max(samples - len(pulse), 0)))


def group_names(years: Sequence[int]) -> list[str]:
    """Name the age groups. An age on a border belongs to the older group.

    >>> group_names([20, 30, 40])
    ['0-19', '20-29', '30-39', '40+']
    """
    return [f"{low}-{high - 1}" for low, high in pairwise([0, *years])] + [f"{years[-1]}+"]


class PulseTask(Task):
    """Estimates age from single pulses. A subclass writes `prepare` and `encode`."""

    demographics = ("sex", "height", "weight")  # Not age: a baseline would read the answer off it.
    no_windows = "no whole pulse was found; check the sampling rate and the channel"

    def cut(self, stretch: Window) -> list[Window]:
        return [stretch.part(onset, end) for onset, _, end in find_beats(stretch.signals["ppg"], stretch.fs).tolist()]

    def label(self, recording: Recording, window: Window) -> Labels | str:
        age = read_number(recording, window, "age")
        # Some sets write -1 for an unknown age, and MIMIC writes 300 for anyone over 89.
        return {"age": age} if 0 <= age <= OLDEST_YEARS else "impossible age"

    def select(self, table: pd.DataFrame) -> pd.DataFrame:
        if not (borders := self.config.age.borders):
            return table
        return table.assign(age_group=np.take(group_names(borders), np.digitize(table.age, borders)))

    def targets(self, training: pd.DataFrame) -> list[Target]:
        """Estimate the age group, or the age if `age.borders` is empty."""
        if not self.config.age.borders:
            return [Number.fit(training.age, self.config.train.loss)]
        if training.age_group.nunique() < 2:
            ages = f"{training.age.min():g} to {training.age.max():g}"
            raise InputError(f"the training ages, {ages}, all fall in one group; set age.borders between them")
        return [Category.fit(training.age_group, group_names(self.config.age.borders))]
