"""Batches, read ahead by Grain."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import grain
import numpy as np

Batch = dict[str, Any]
Fetch = Callable[[np.ndarray], Batch]

READ_AHEAD = grain.ReadOptions(num_threads=1, prefetch_buffer_size=4)


def shuffled(fetch: Fetch, count: int, size: int, seed: int, steps: range) -> Iterable[Batch]:
    """Training batches, from one shuffled pass over the examples after another.

    A batch depends only on the seed and its step, so a run resumes exactly. `fetch` reads the examples at some of the
    `count` positions. It is called ahead of time, in another thread.
    """

    def batch(step: int) -> Batch:
        passes, places = np.divmod(np.arange(step * size, (step + 1) * size), count)
        return fetch(np.concatenate([orders[number][places[passes == number]] for number in np.unique(passes)]))

    needed = range(steps.start * size // count, math.ceil(steps.stop * size / count))
    orders = {number: _order(count, seed, number) for number in needed}
    return grain.MapDataset.source(steps).map(batch).to_iter_dataset(READ_AHEAD)


def one_pass(fetch: Fetch, rows: np.ndarray, size: int, seed: int) -> Iterable[Batch]:
    """Batches that hold each row once, in the order of the first pass of `shuffled`."""
    order = rows[_order(len(rows), seed, 0)]
    starts = grain.MapDataset.source(range(0, len(rows), size))
    return starts.map(lambda start: fetch(order[start : start + size])).to_iter_dataset(READ_AHEAD)


def padded(fetch: Fetch, rows: np.ndarray, size: int) -> Iterable[Batch]:
    """Batches of rows in order. The last repeats its last row up to the full size, so that one program serves all."""
    starts = grain.MapDataset.source(range(0, len(rows), size))
    places = starts.map(lambda start: np.minimum(np.arange(start, start + size), len(rows) - 1))
    return places.map(lambda place: fetch(rows[place])).to_iter_dataset(READ_AHEAD)


def _order(count: int, seed: int, pass_number: int) -> np.ndarray:
    return np.random.default_rng([seed, pass_number]).permutation(count)
