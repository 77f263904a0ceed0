"""Visibility graphs as people use ts2vg, one beat a call, from the first call on. `benchmarks.visibility` runs this.

Each library has a new process for each job, so nothing is loaded or compiled for it beforehand.
"""

import json
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ppgjax
from benchmarks.tables import duration
from benchmarks.timing import with_speed_up

Rows = Iterator[tuple[str, dict[str, str]]]

BEATS, REPEATS = 300, 3
ALL_BEATS, START = f"{BEATS} calls: time (speed-up over ts2vg)", "Start: time (speed-up over ts2vg)"
IMPORTS = "from ppgjax import vg", "from ts2vg import HorizontalVG, NaturalVG"
JOBS = {
    "Matrices": ("np.asarray(vg.adjacency(x))", "NaturalVG().build(x).adjacency_matrix()"),
    "Matrices with slope weights": (
        "np.asarray(vg.weighted(x, 'slope'))",
        "NaturalVG(weighted='slope').build(x).adjacency_matrix(use_weights=True, no_weight_value=0)",
    ),
    "Edge lists": ("vg.edges(x).pairs", "NaturalVG().build(x).edges"),
    "Horizontal matrices": (
        "np.asarray(vg.adjacency(x, horizontal=True))",
        "HorizontalVG().build(x).adjacency_matrix()",
    ),
    "Degrees alone": ("vg.degrees(vg.edges(x))", "NaturalVG().build(x, only_degrees=True).degrees"),
}
# The first beat is longer than the others, so that every length is new when it is first timed.
PROGRAM = """
import gc, pickle, sys, time
import numpy as np
{imports}
x, *beats = pickle.load(sys.stdin.buffer)
{call}
started = time.process_time()
gc.disable()
time.sleep(0.3)  # BLAS's threads spin for a while after they start, which would count as the calls' time.
before = time.process_time()
for x in beats:
    {call}
print([started, time.process_time() - before])
"""


class Times(NamedTuple):
    """CPU seconds: from Python's start to the first result, and for the calls on all the other beats."""

    start: float
    calls: float


def random_beats(data: Path, seed: int | None, shortest: int, longest: int) -> list[np.ndarray]:
    """Pieces of one BIDMC record's PPG. The record, the places and the lengths are drawn at random."""
    rng, records = np.random.default_rng(seed), sorted(data.glob("bidmc/*/*.hea"))
    ppg = ppgjax.read(records[rng.integers(len(records))]).signals["ppg"]
    ppg = ppg[np.isfinite(ppg)]
    lengths = [longest + 1, *rng.integers(shortest, longest + 1, BEATS)]
    starts = rng.integers(len(ppg) - longest - 1, size=len(lengths))
    return [ppg[start : start + length].copy() for start, length in zip(starts, lengths, strict=True)]


def rows(data: Path, seed: int | None = None, shortest: int = 70, longest: int = 130) -> Rows:
    """Each job beside ts2vg. The last column is the start when Numba has yet to compile, as after installing."""
    beats = random_beats(data, seed, shortest, longest)
    for name, calls in JOBS.items():
        with tempfile.TemporaryDirectory() as cache:
            installed = _time(IMPORTS[0], calls[0], beats[:1], cache)
            turns = [[_time(*each, beats, cache) for each in zip(IMPORTS, calls, strict=True)] for _ in range(REPEATS)]
        ours, theirs = (Times(*each) for each in np.median(turns, axis=0))
        cells = {ALL_BEATS: with_speed_up(ours.calls, theirs.calls), START: with_speed_up(ours.start, theirs.start)}
        yield name, cells | {"First start after installing: time": duration(installed.start)}


def _time(imports: str, call: str, beats: list[np.ndarray], cache: str) -> Times:
    command = [sys.executable, "-c", PROGRAM.format(imports=imports, call=call)]
    output = subprocess.check_output(command, input=pickle.dumps(beats), env=os.environ | {"NUMBA_CACHE_DIR": cache})
    return Times(*json.loads(output))
