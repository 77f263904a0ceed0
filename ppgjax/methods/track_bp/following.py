"""`Follower`: one person's latest readings, and the estimates that a tracker's step makes from them.

Scoring, `predict` and the monitor all go through it. Its answers do not depend on how the windows are divided among
its calls, and a window costs the same however many came before.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ppgjax.methods.track_bp import cuffs
from ppgjax.methods.track_bp.cuffs import PRESSURES

SINCE, CHANCE, TRUST, DOUBTED = "minutes_since_cuff", "hypotension", "trust", "cuff_doubted"
LOWS, HIGHS, LAST = ([f"{name}_{suffix}" for name in PRESSURES] for suffix in ("low", "high", "cuff"))
COLUMNS = [*PRESSURES, *LOWS, *HIGHS, CHANCE, TRUST, SINCE, *LAST, DOUBTED]
SDS = 1.645  # A 90% interval reaches so many SDs to each side.
RISE_TAIL = 0.7  # A low pressure rises unseen more often than it falls, so the odds that it is low grow more slowly.
WINDOWS_AT_ONCE = 32
MOST_SUPPORT = 2.0  # From one reading.
ROUNDING_SECONDS = 1e-6

Step = Callable[[dict[str, np.ndarray]], dict[str, np.ndarray]]  # `Tracker.estimate`, compiled.


class Limits(NamedTuple):
    """What a follower must know of its run, and of its user's wishes.

    Attributes:
        seconds: The length of a window.
        kept: How many readings the step takes.
        longest_minutes: There is no estimate later than this after a reading.
        falls_back: Whether the step can do without a pulse.
        cuff_error: A reading's SD, in mmHg.
        low_mmhg: The mean pressure under which it is too low.
    """

    seconds: float
    kept: int
    longest_minutes: float
    falls_back: bool
    cuff_error: float
    low_mmhg: float


@dataclass
class Reading:
    """A cuff reading, whose mean pressure may be NaN.

    Attributes:
        told: The pressures that the model is told. Those of a doubted reading are drawn towards the estimate.
        error: The SD that it is told.
        pulse: The features of the window that goes with it, once there is one.
        support: By how much the model with the pulse foretold it better than the readings alone did, in SDs.
    """

    time: float
    pressures: np.ndarray
    told: np.ndarray
    error: float
    pulse: np.ndarray | None = None
    doubted: bool = False
    support: float = 0.0


class Follower:
    """Give it readings with `add` and windows with `follow`, each in order of time. Times are in seconds.

    Attributes:
        doubts: The readings that have been doubted, for the caller to name and remove.
    """

    def __init__(self, step: Step, limits: Limits) -> None:
        self._step, self._limits = step, limits
        self._waiting: deque[Reading] = deque()
        self._readings: deque[Reading] = deque(maxlen=limits.kept)  # The latest first.
        self._starts, self._pulses = np.zeros(0), np.zeros(0)  # Of the latest usable windows.
        self.doubts: list[Reading] = []

    def add(self, time: float, pressures: Float[np.ndarray, " 3"]) -> None:
        """Take a reading. It counts for the windows that start at its time or later."""
        self._waiting.append(Reading(time, pressures, pressures, self._limits.cuff_error))

    def follow(self, starts: np.ndarray, features: Float[np.ndarray, "windows 2 features"]) -> np.ndarray:
        """Give the `COLUMNS` of each window, NaN where it has none. Without a pulse its features are NaN."""
        is_usable = ~np.isnan(features[:, 0, 0])
        # A reading that is still waiting lies in the last window at the earliest, so it needs only the one before that.
        self._starts = np.append(self._starts[-2:], starts[is_usable])
        self._pulses = np.concatenate([self._pulses[-2:].reshape(-1, *features.shape[1:]), features[is_usable]])
        rows, done = np.full((len(starts), len(COLUMNS)), np.nan), 0
        while done < len(starts):
            while self._waiting and self._waiting[0].time <= starts[done] + ROUNDING_SECONDS:
                self._take(self._waiting.popleft())
            until = self._waiting[0].time - ROUNDING_SECONDS if self._waiting else math.inf
            stop = max(min(int(starts.searchsorted(until)), done + WINDOWS_AT_ONCE), done + 1)
            for reading in self._readings:
                self._find_pulse(reading, starts[stop - 1])
            if self._usable_readings:
                rows[done:stop] = self._rows(starts[done:stop], features[done:stop])
            done = stop
        return rows

    @property
    def _usable_readings(self) -> list[Reading]:
        return [reading for reading in self._readings if self._limits.falls_back or reading.pulse is not None]

    def _find_pulse(self, reading: Reading, last_start: float) -> None:
        if reading.pulse is None:
            known = self._starts[: self._starts.searchsorted(last_start, "right")]
            place = cuffs.reference(known, self._limits.seconds, reading.time)
            reading.pulse = None if place is None else self._pulses[place].copy()

    def _take(self, reading: Reading) -> None:
        """Compare a new reading with the estimate for its moment, and keep it."""
        self._find_pulse(reading, reading.time - self._limits.seconds + ROUNDING_SECONDS)
        earlier = self._usable_readings
        if earlier and reading.time - earlier[0].time <= 60 * self._limits.longest_minutes:
            found = self._estimate(np.array([reading.time]), self._features_of(reading)[None])
            expected = {name: x[0] for name, x in found.items()}
            if self._limits.cuff_error:
                self._judge(reading, earlier[0], expected["pressures"], expected["spreads"])
            if not (reading.doubted or reading.pulse is None or earlier[0].pulse is None):
                alone, with_pulse = (np.abs(reading.pressures - expected[x]) for x in ("without_pulse", "with_pulse"))
                gain = np.mean(((alone - with_pulse) / expected["spreads"])[:2])
                reading.support = float(np.clip(np.nan_to_num(gain), -MOST_SUPPORT, MOST_SUPPORT))
        self._readings.appendleft(reading)

    def _judge(self, reading: Reading, last: Reading, expected: np.ndarray, spreads: np.ndarray) -> None:
        """Doubt a reading that is far from the estimate, unless it agrees with a doubted one.

        Then the pressure has jumped unseen. Both are believed, and it is the readings before them that count little.
        """
        surprise, from_last = (np.abs(reading.pressures - x)[:2] for x in (expected, last.pressures))
        if last.doubted and from_last.max() < surprise.max() / 2:
            for earlier in self._readings:
                earlier.error = max(earlier.error, cuffs.OUTDATED_ERROR)
            last.doubted, last.told, last.error = False, last.pressures, reading.error
        elif np.any(surprise > np.fmax(SDS * spreads[:2], cuffs.DOUBT_MMHG)):
            reading.doubted, reading.error = True, max(reading.error, cuffs.DOUBTED_SHARE * surprise.max())
            reading.told = expected + (reading.pressures - expected) * cuffs.DOUBTED_MMHG / surprise.max()
            self.doubts.append(reading)

    def _features_of(self, reading: Reading) -> np.ndarray:
        return np.full(self._pulses.shape[1:], np.nan) if reading.pulse is None else reading.pulse

    def _estimate(self, starts: np.ndarray, features: np.ndarray) -> dict[str, np.ndarray]:
        """Run the step on some windows. It always gets arrays of one shape, so that it is compiled once."""
        readings = self._usable_readings
        padded = readings + readings[:1] * (self._limits.kept - len(readings))
        pressures, latest = np.array([reading.told for reading in padded]), readings[0].time
        rows = np.minimum(np.arange(WINDOWS_AT_ONCE), len(starts) - 1)
        numbers = {
            "windows": features[rows],
            "minutes": (starts[rows] - latest) / 60,
            "readings": cuffs.with_mean(pressures),
            "errors": cuffs.errors_of(pressures, np.array([reading.error for reading in padded])),
            "pulses": [self._features_of(reading) for reading in padded],
            "ages": [(latest - reading.time) / 60 for reading in padded],
            "bias": cuffs.BIAS * self._limits.cuff_error,
            "support": sum(reading.support for reading in readings),
        }
        arrays = {name: np.array(x, np.float32)[None] for name, x in numbers.items()}
        found = self._step(arrays | {"known": np.arange(len(padded))[None] < len(readings)})
        return {name: np.asarray(x)[0, : len(starts)].astype(float) for name, x in found.items()}

    def _rows(self, starts: np.ndarray, features: np.ndarray) -> np.ndarray:
        found, last = self._estimate(starts, features), self._usable_readings[0]
        pressures, reach, read = found["pressures"], SDS * found["spreads"], cuffs.with_mean(last.pressures)[None]
        low, high = pressures - reach, pressures + reach
        chance = chance_under(self._limits.low_mmhg, pressures[:, 2], reach[:, 2])
        if last.doubted:  # It may be right all the same, so it is never hidden.
            low, high = np.minimum(low, read), np.maximum(high, read)
            chance = np.maximum(chance, (chance + chance_under(self._limits.low_mmhg, read[:, 2], reach[:, 2])) / 2)
        minutes = np.maximum(starts - last.time, 0) / 60
        estimates = np.column_stack([pressures, low, high, chance, found["trust"]])
        estimates[minutes > self._limits.longest_minutes] = np.nan
        return np.column_stack([estimates, minutes, np.tile([*read[0], last.doubted], (len(starts), 1))])


def chance_under(limit: float, estimates: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """The chance that a pressure is under a limit, if its logarithm is logistic and 90% lie within `reach` mmHg.

    >>> chance_under(65.0, np.array([55.0, 65.0, 75.0]), np.full(3, 10.0)).round(2).tolist()
    [0.87, 0.5, 0.04]
    """
    log_odds = math.log(19) * np.log(limit / np.maximum(estimates, 1)) * estimates / reach
    return (1 + np.tanh(np.where(log_odds > 0, RISE_TAIL, 1) * log_odds / 2)) / 2
