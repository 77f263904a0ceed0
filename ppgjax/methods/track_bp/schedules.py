"""What the tracker learns from: schedules of readings, drawn at random from the recordings, with windows after each."""

import copy
from collections.abc import Mapping

import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from ppgjax.data.batches import Batch
from ppgjax.errors import InputError
from ppgjax.methods.track_bp import cuffs
from ppgjax.methods.track_bp.cuffs import PRESSURES
from ppgjax.methods.track_bp.task import CUFF, FROM_LINE
from ppgjax.training.subset import Subset

WINDOWS = 8  # After the latest reading of a schedule.
EXACT_SHARE = 0.4  # Of the schedules on which the arterial line stands for the cuff. The others get errors.
ERRORS_MMHG = (2.0, 10.0)
BRIEF_SHARE, BRIEF_READINGS = 0.3, 5  # So many schedules have only a few readings, as at the start of a recording.
RECORD_SECONDS = 1e9  # Recordings are laid this far apart on one clock, so that one search serves all.


class Schedules(Subset):
    """A subset whose examples are schedules of readings. They are of many kinds, so that one model serves any.

    Args:
        table: The examples, in order of record and start, each with its `end` in seconds.
        features: Their features, as (examples, 2, features).
        settings: The config's `tracking` section.

    Attributes:
        subjects: The subject of each schedule.
    """

    def __init__(
        self, table: pd.DataFrame, features: np.ndarray, settings: ConfigDict, count: int, rng: np.random.Generator
    ) -> None:
        self.positions, self._features = np.arange(count), features
        from_line = settings.readings == "line"
        clock = RECORD_SECONDS * pd.factorize(table.record)[0]
        starts, taken = clock + table.start.to_numpy(), clock + table["end" if from_line else "cuff_time"].to_numpy()
        truths = np.flatnonzero(is_truth(table))
        last_truth = pd.Series(starts).where(is_truth(table)).groupby(clock).transform("max").to_numpy()
        candidates = np.flatnonzero(taken <= last_truth)
        if not len(candidates):
            raise InputError("tracking needs recordings with a usable window after a reading; use longer recordings")

        shortest, longest = np.log(settings.every_limits)
        periods = 60 * np.exp(rng.uniform(shortest, longest, count))
        places, known = _draw_readings(taken[candidates], periods, settings.kept_readings, rng)
        rows = candidates[places]
        latest = taken[rows[:, :1]]
        reach = np.minimum(periods[:, None], last_truth[rows[:, :1]] - latest)
        # A little is taken off, or the window right after the reading would never be drawn.
        waits = np.maximum((reach + 10) * rng.random((count, WINDOWS)) - 10, 0)
        self._windows = truths[starts[truths].searchsorted(latest + waits - 1e-3)]
        self._truth = table[PRESSURES].to_numpy(np.float32)[self._windows]
        self.subjects = table.subject.to_numpy()[rows[:, 0]]

        if from_line:
            error = rng.uniform(*ERRORS_MMHG, count) * (rng.random(count) >= EXACT_SHARE)
            true = table[PRESSURES].to_numpy(float)[rows]
            readings = cuffs.simulate(true, error, rng)
            off = np.abs(readings - true).max(axis=2)
            errors = np.where(off > cuffs.DOUBT_MMHG, cuffs.DOUBTED_SHARE * off, error[:, None])
            # A real cuff often hides the pulse at the reading itself, so half of its pulses are the window's before.
            has_neighbour = np.diff(starts, prepend=-np.inf) < 60
            self._pulses = rows - has_neighbour[rows] * (error > 0)[:, None] * rng.integers(2, size=rows.shape)
        else:
            error, readings = np.full(count, settings.cuff_error), table[CUFF[1:]].to_numpy(float)[rows]
            errors, self._pulses = np.full(rows.shape, settings.cuff_error), rows
        # The line differs from the readings by their bias. Another reading shares that, but has a scatter of its own.
        unknowable = np.where(table[FROM_LINE].to_numpy()[self._windows[:, 0]], cuffs.BIAS, cuffs.SCATTER)
        numbers = {
            "minutes": (starts[self._windows] - latest) / 60,
            "readings": cuffs.with_mean(readings),
            "errors": cuffs.errors_of(readings, errors),
            "ages": (latest - taken[rows]) / 60,
            "bias": unknowable * error,
        }
        self._arrays = {name: x.astype(np.float32) for name, x in numbers.items()} | {"known": known}

    def resized(self, count: int) -> "Schedules":
        """The first so many of them, repeated if they are fewer."""
        other = copy.copy(self)
        other.positions = np.arange(count)
        return other

    def inputs(self, positions: np.ndarray) -> Batch:
        """Give the `network.Arrays` of some schedules."""
        positions = positions % len(self.subjects)
        features = {"windows": self._windows[positions], "pulses": self._pulses[positions]}
        own = {name: x[positions] for name, x in self._arrays.items()}
        return own | {name: self._features[rows] for name, rows in features.items()}

    def labels(self, positions: np.ndarray, inputs: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        """Give the true pressures of their windows, and the minutes from the latest reading to each."""
        return [x[positions % len(self.subjects)] for x in (self._truth, self._arrays["minutes"])]


def is_truth(table: pd.DataFrame) -> np.ndarray:
    """Which examples to learn and score on: those from the line or, in a record without one, the cuff."""
    return (table[FROM_LINE] == table.groupby("record")[FROM_LINE].transform("max")).to_numpy()


def _draw_readings(
    times: np.ndarray, periods: np.ndarray, kept: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """For each period, readings that far apart among these `times`, the latest first; and which of them there are.

    Long recordings get more schedules, by the square root of their length.
    """
    records = (times // RECORD_SECONDS).astype(int)
    shares = np.bincount(records)[records] ** -0.5
    latest = rng.choice(len(times), (len(periods), 1), p=shares / shares.sum())
    first, back = records.searchsorted(records[latest]), np.arange(kept)[None, :]
    wanted = times[latest] - back * periods[:, None]
    places = np.minimum(times.searchsorted(wanted - 1e-3), latest - back)
    is_brief = rng.random(latest.shape) < BRIEF_SHARE
    known = back < np.where(is_brief, rng.integers(1, BRIEF_READINGS + 1, latest.shape), kept)
    known &= (wanted >= times[first]) & (places >= first) & (np.diff(places, prepend=-1) != 0)
    return np.where(known, places, latest), known
