"""Timing that treats its contenders alike."""

import gc
import statistics
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

from benchmarks.tables import duration, ratio

Contenders = Mapping[str, Callable[[], object]]


class Seconds(NamedTuple):
    """Time on the clock, and the CPU time of all this process's threads, which other programs disturb far less."""

    wall: float
    cpu: float


def median_times(contenders: Contenders, repeats: int = 7) -> dict[str, Seconds]:
    """The median times of each call, after one untimed call that compiles it and fills the caches.

    The contenders take turns, so that a busy moment slows them all. Each must wait for its own result
    (`jax.block_until_ready`).
    """
    for call in contenders.values():
        call()
    rounds = [[_time(call) for call in contenders.values()] for _ in range(repeats)]
    return {name: _median(times) for name, *times in zip(contenders, *rounds, strict=True)}


def median_seconds(contenders: Contenders, repeats: int = 7) -> dict[str, float]:
    """The wall-clock part of `median_times`."""
    return {name: seconds.wall for name, seconds in median_times(contenders, repeats).items()}


def with_speed_up(ours: float, theirs: float) -> str:
    """A table's cell: our time, and in brackets the peer's time divided by it."""
    return f"{duration(ours)} ({ratio(ours, theirs)})"


def _median(times: list[Seconds]) -> Seconds:
    return Seconds(*map(statistics.median, zip(*times, strict=True)))


def _time(call: Callable[[], object]) -> Seconds:
    gc.disable()  # Or a contender that makes many objects would pay for sweeping those of the others' imports.
    try:
        wall, cpu = time.perf_counter(), time.process_time()
        call()
        return Seconds(time.perf_counter() - wall, time.process_time() - cpu)
    finally:
        gc.enable()
