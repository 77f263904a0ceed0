"""Batches, read ahead by Grain."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

Batch = dict[str, Any]
Fetch = Callable[[np.ndarray], Batch]

BATCHES_AHEAD = 4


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
    return _read_ahead(batch, steps)


def one_pass(fetch: Fetch, rows: np.ndarray, size: int, seed: int) -> Iterable[Batch]:
    """Batches that hold each row once, in the order of the first pass of `shuffled`."""
    order = rows[_order(len(rows), seed, 0)]
    return _read_ahead(lambda start: fetch(order[start : start + size]), range(0, len(rows), size))


def padded(fetch: Fetch, rows: np.ndarray, size: int) -> Iterable[Batch]:
    """Batches of rows in order. The last repeats its last row up to the full size, so that one program serves all."""

    def batch(start: int) -> Batch:
        return fetch(rows[np.minimum(np.arange(start, start + size), len(rows) - 1)])

    return _read_ahead(batch, range(0, len(rows), size))


def _read_ahead(batch: Callable[[int], Batch], numbers: range) -> Iterable[Batch]:
    if len(numbers) <= BATCHES_AHEAD:  # As for a short recording, which is not worth importing Grain for.
        return map(batch, numbers)
    import grain

    options = grain.ReadOptions(num_threads=1, prefetch_buffer_size=BATCHES_AHEAD)
    return grain.MapDataset.source(numbers).map(batch).to_iter_dataset(options)


def _order(count: int, seed: int, pass_number: int) -> np.ndarray:
    return np.random.default_rng([seed, pass_number]).permutation(count)
