"""Stretches of a recording in which the arterial line stands for a cuff. An episode is row numbers, not copies."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ppgjax.errors import InputError

READINGS = 12  # In one episode.
MOMENTS = 32
NEVER = 1e12  # Seconds. The time of a reading that only pads an episode: it lies after every moment.


class Episodes(NamedTuple):
    """Episodes, a row each.

    Attributes:
        readings: The windows whose pressure stands for the cuff's, (episodes, READINGS).
        references: The windows whose pulse goes with each reading.
        times: When each reading was taken, in seconds: the end of its window.
        moments: The windows whose pressure is to be estimated, (episodes, MOMENTS). None of them is a reading.
    """

    readings: np.ndarray
    references: np.ndarray
    times: np.ndarray
    moments: np.ndarray


def draw(
    spans: Float[np.ndarray, "rows 2"],
    records: Int[np.ndarray, " rows"],
    count: int,
    every_minutes: tuple[float, float],
    rng: np.random.Generator,
) -> Episodes:
    """Draw episodes with cuff schedules of many kinds, so that one model serves any schedule.

    `spans` is the start and end of each labelled window, in seconds. `every_minutes` is the shortest and longest time
    between readings. Each episode's is log-uniform between them.

    Returns the episodes. Long recordings get more of them, by the square root of their windows.
    """
    order = np.lexsort((spans[:, 0], records))
    each = [rows for rows in np.split(order, np.cumsum(np.bincount(records))[:-1]) if len(rows) > 1]
    if not each:
        raise InputError("tracking needs recordings with two or more usable windows each; use longer recordings")
    shares = np.sqrt([len(rows) for rows in each])
    chosen = rng.choice(len(each), count, p=shares / shares.sum())
    low, high = np.log(every_minutes)
    periods = 60 * np.exp(rng.uniform(low, high, count))
    drawn = [_episode(each[record], spans, period, rng) for record, period in zip(chosen, periods, strict=True)]
    return Episodes(*(np.stack(field) for field in zip(*drawn, strict=True)))


def scheduled(starts: Float[np.ndarray, " rows"], every_seconds: float) -> Int[np.ndarray, " readings"]:
    """Choose the windows that stand for the cuff: the first of each period.

    `starts` is the start of each labelled window of one recording, in order, in seconds. `every_seconds` is the period,
    counted from the first window. Infinity gives a single reading.

    >>> scheduled(np.array([5.0, 15, 25, 45, 55, 65]), 30.0).tolist()
    [0, 3, 5]
    """
    return np.unique((starts - starts[0]) // every_seconds, return_index=True)[1]


def minutes_since(episodes: Episodes, starts: Float[np.ndarray, " rows"]) -> Float[np.ndarray, "episodes moments"]:
    """Find how old the last reading is at each moment.

    `starts` is the start of each window, in seconds.

    Returns the ages, in minutes.
    """
    seconds = starts[episodes.moments][:, :, None] - episodes.times[:, None, :]
    return np.where(seconds >= 0, seconds, np.inf).min(axis=2) / 60


def _episode(rows: np.ndarray, spans: np.ndarray, period: float, rng: np.random.Generator) -> Episodes:
    """One episode of one recording, whose `rows` are in order of time."""
    later = rows[rng.integers(len(rows) // 2) :]
    within = later[spans[later, 0] < spans[later[0], 0] + READINGS * period]
    places = scheduled(spans[within, 0], period)
    if len(places) == len(within):  # The windows are so sparse that each would be a reading.
        within, places = later, places[:1]
    moments = rng.choice(np.delete(within, places), MOMENTS)
    times = np.full(READINGS, NEVER)
    times[: len(places)] = spans[within[places], 1]
    places = np.resize(places, READINGS)
    # A real cuff often hides the pulse at the reading itself, so half of the references are the window before.
    references = np.maximum(places - rng.integers(2, size=READINGS), 0)
    return Episodes(within[places], within[references], times, moments)
