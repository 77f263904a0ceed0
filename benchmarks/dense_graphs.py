"""The contenders for dense graphs, and their peak memory on Linux. `benchmarks.visibility` runs them.

Every contender starts from the same float64 windows on the host and ends with its result there, so our time includes
finding the counts and, on an accelerator, both transfers.
"""

import itertools
import multiprocessing
import os
import re
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import rustygraph
import ts2vg

from ppgjax import vg
from ppgjax.signal.counts import snap

WINDOWS = {50: 256, 224: 256, 2240: 16}  # By their length in samples.
UCI_COUNTS_PER_UNIT = 1023


def uci_windows(folder: Path, samples: int) -> np.ndarray:
    """The start of the PPG of the first records that are long enough."""
    with h5py.File(folder / "uci" / "Part_1.mat") as part:
        signals = (part[reference][:, 0] for reference in part["Part_1"][:, 0])
        windows = (snap(ppg)[:samples] for ppg in signals if len(ppg) >= samples)
        return np.stack(list(itertools.islice(windows, WINDOWS[samples])))


def ours(x: np.ndarray) -> np.ndarray:
    """The matrices of some windows, by ppgjax."""
    return np.asarray(vg.adjacency(x))


def ts2vg_dense(x: np.ndarray) -> list[np.ndarray]:
    """The same by ts2vg."""
    return [ts2vg.NaturalVG().build(window).adjacency_matrix() for window in x]


def rustygraph_edges(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of all windows by pyrustygraph, and where each window's pairs start."""
    return rustygraph.natural_visibility_batch(x)


def rustygraph_dense(x: np.ndarray) -> np.ndarray:
    """Scattered a window at a time through flat indices, the quickest way that we found."""
    n = x.shape[1]
    edges, offsets = rustygraph_edges(x)
    graphs = np.zeros((len(x), n * n), bool)
    for graph, (start, stop) in zip(graphs, itertools.pairwise(offsets), strict=True):
        i, j = edges[start:stop].T
        graph[i * n + j] = graph[j * n + i] = True
    return graphs.reshape(-1, n, n)


DENSE: dict[str, Callable] = {"ppgjax": ours, "pyrustygraph": rustygraph_dense, "ts2vg": ts2vg_dense}
CONTENDERS: dict[str, Callable] = DENSE | {"pyrustygraph's edge lists alone": rustygraph_edges}


def memory_table(batches: list[np.ndarray]) -> None:
    """In a process whose allocator hands large blocks back at once, or a call would reuse what others have freed."""
    os.environ |= {"MALLOC_MMAP_THRESHOLD_": "65536", "JAX_PLATFORMS": "cpu"}
    print(f"\nPeak MB on the CPU\n\n| Batch | {' | '.join(CONTENDERS)} |\n" + "|---" * (len(CONTENDERS) + 1) + "|")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        for x in batches:
            peaks = process.map(partial(peak_megabytes, x=x), CONTENDERS.values())
            print(f"| {len(x)} × {x.shape[1]:,} | {' | '.join(f'{peak:.1f}' for peak in peaks)} |")


def peak_megabytes(function: Callable, x: np.ndarray) -> float:
    """How far a second call raises the resident memory, its result included."""
    _kept = function(x)
    time.sleep(0.5)  # XLA frees its scratch memory after the result is ready, which would hide the next call's.
    Path("/proc/self/clear_refs").write_text("5")
    before = _high_water_mark()
    _also_kept = function(x)
    return _high_water_mark() - before


def _high_water_mark() -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6
