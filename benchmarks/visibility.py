"""Visibility graphs beside their peers: python -m benchmarks.visibility --data $DATA [PART...]

Each part prints its table and writes it into the docs. Times are CPU times, summed over threads, with Python's garbage
collector off. That favours ts2vg and networkx, which make many objects.
"""

import argparse
import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import jax
import networkx
import numpy as np
import pandas as pd
import ts2vg

import ppgjax
from benchmarks import dense_graphs, graph_calls
from benchmarks.tables import markdown, publish, ratio
from benchmarks.timing import Contenders, median_times, with_speed_up
from ppgjax import vg

Rows = Iterator[tuple[str, dict[str, str]]]  # Each row's name, and its cells by column.

PEERS = {"natural": ts2vg.NaturalVG, "horizontal": ts2vg.HorizontalVG}
MEASURES: dict[str, tuple[Callable, Callable]] = {
    "Degrees": (vg.degrees, lambda graph: dict(graph.degree)),
    "Clustering": (vg.clustering, networkx.clustering),
    "Assortativity": (vg.assortativity, networkx.degree_assortativity_coefficient),
}


def cpu_seconds(contenders: Contenders, repeats: int) -> dict[str, float]:
    """The median CPU time of each call."""
    return {name: seconds.cpu for name, seconds in median_times(contenders, repeats).items()}


def steady_cpu_seconds(contenders: Contenders, repeats: int, turns: int = 3) -> dict[str, float]:
    """As `cpu_seconds`, but each turn is a run of calls, so that no call starts in the caches that a peer has left."""
    rounds = [
        {name: cpu_seconds({name: call}, repeats)[name] for name, call in contenders.items()} for _ in range(turns)
    ]
    return {name: float(np.median([each[name] for each in rounds])) for name in contenders}


def matrix_cells(seconds: dict[str, float], count: int) -> dict[str, str]:
    """Our time for one of `count` windows, and the speed-up over each peer. The fastest peer must follow us."""
    (_, ours), (fastest, theirs), *others = ((name, each / count) for name, each in seconds.items())
    cells = {f"Time for one window (speed-up over {fastest})": with_speed_up(ours, theirs)}
    return cells | {f"Speed-up over {name}": ratio(ours, each) for name, each in others}


def dense(data: Path) -> Rows:
    """Matrices from float64 windows on the host."""
    for samples, count in dense_graphs.WINDOWS.items():
        x = dense_graphs.uci_windows(data, samples)
        counts = np.rint(x * dense_graphs.UCI_COUNTS_PER_UNIT)  # These leave the peer nothing to round.
        assert np.array_equal(dense_graphs.ours(x), dense_graphs.rustygraph_dense(counts))
        calls = {name: partial(call, x) for name, call in dense_graphs.CONTENDERS.items()}
        name, shortest = f"{count} of {samples:,} samples", samples == min(dense_graphs.WINDOWS)
        yield name, matrix_cells(steady_cpu_seconds(calls, 11 if shortest else 3), count)
        if shortest:
            yield f"{name}, cold caches", matrix_cells(cpu_seconds(calls, 15), count)


def compiled(data: Path) -> Rows:
    """Long windows under jit. The allocator's setting lasts, so each row has a process of its own."""
    # The setting comes before any import, as in the commands: a library that starts a thread can defeat it.
    keep = "from ppgjax.models.allocator import reuse_freed_memory; reuse_freed_memory(); "
    timing = "import sys; from benchmarks.visibility import time_compiled; time_compiled(sys.argv[1])"
    for name, program in {"Default": timing, "After `reuse_freed_memory()`": keep + timing}.items():
        yield name, json.loads(subprocess.check_output([sys.executable, "-c", program, data]))


def time_compiled(data: str) -> None:
    """Print one row of `compiled` as JSON."""
    x, kernel = dense_graphs.uci_windows(Path(data), 2240), jax.jit(vg.adjacency)
    assert np.array_equal(kernel(vg.quantise(x)), dense_graphs.ours(x))
    calls: Contenders = {
        "ppgjax": lambda: kernel(vg.quantise(x)).block_until_ready(),
        "pyrustygraph": partial(dense_graphs.rustygraph_dense, x),
    }
    print(json.dumps(matrix_cells(cpu_seconds(calls, 11), len(x))))


def long_signals(data: Path, n: int) -> dict[str, np.ndarray]:
    """A PPG in whole counts, and noise, whose floats lie on no grid."""
    records = (ppgjax.read(file).signals["ppg"] for file in sorted(data.glob("bidmc/*/*.hea"))[: 1 + n // 60_000])
    ppg = np.concatenate([np.rint(1000 * (x - x.min()) / np.ptp(x)) for x in records])[:n]
    noise = np.random.default_rng(0).normal(size=n)
    return {"PPG in counts": ppg, "White noise": noise}


def edge_lists(data: Path, lengths: tuple[int, ...], penetrable: int) -> Rows:
    """Edge lists of long signals. The two libraries must find the same edges."""
    for n in lengths:
        for name, x in long_signals(data, n).items():
            row: dict[str, str] = {}
            for kind, peer in PEERS.items():
                ours = partial(vg.edges, x, penetrable, horizontal=kind == "horizontal")
                theirs = partial(_ts2vg_edges, peer, x, penetrable)
                assert np.array_equal(ours().pairs @ [n, 1], np.sort(np.array(theirs()) @ [n, 1]))
                seconds = cpu_seconds({"ppgjax": ours, "ts2vg": theirs}, 3)
                row[f"{kind.capitalize()}: time (speed-up over ts2vg)"] = with_speed_up(*seconds.values())
            yield f"{name}, {n:,}", row


def _ts2vg_edges(peer: Callable, x: np.ndarray, penetrable: int) -> list:
    return peer(penetrable_limit=penetrable).build(x).edges


def measures(data: Path) -> Rows:
    """Measures of graphs that each library already holds in its own form."""
    x = dense_graphs.uci_windows(data, 224)[:32]
    lists, matrices = vg.edges(x), vg.adjacency(x)
    graphs = [lists.to_networkx(series) for series in range(len(x))]
    for name, (ours, theirs) in MEASURES.items():
        calls = {
            "Edge lists": partial(ours, lists),
            "Matrices": partial(_finished, jax.jit(ours), matrices),
            "networkx": partial(_each, theirs, graphs),
        }
        seconds = pd.Series(cpu_seconds(calls, 3)) / len(x)
        peer = seconds.pop("networkx")
        yield name, {f"{form}: time (speed-up over networkx)": with_speed_up(x, peer) for form, x in seconds.items()}


def _finished(function: Callable, argument: jax.Array) -> jax.Array:
    return function(argument).block_until_ready()


def _each(function: Callable, graphs: list) -> list:
    return [function(graph) for graph in graphs]


def noise(data: Path) -> Rows:
    """The edges that a clean and a noisy window share, out of those that either has."""
    x = dense_graphs.uci_windows(data, 224)
    hiss = x.std(axis=1, keepdims=True) * np.random.default_rng(0).normal(size=x.shape)
    for size in (0.01, 0.03, 0.1):
        # For two graphs, the overlap is the mean of 1 and that share.
        overlaps = {
            limit: vg.edge_overlap(vg.edges(x, limit), vg.edges(x + size * hiss, limit)) for limit in (0, 1, 2, 4)
        }
        cells = {
            f"Edges shared, `penetrable={limit}`": f"{2 * each.mean() - 1:.0%}" for limit, each in overlaps.items()
        }
        yield f"{size:g} SD", cells


PARTS: dict[str, tuple[Callable[[Path], Rows], str]] = {
    "calls": (graph_calls.rows, "Result"),
    "dense": (dense, "Windows"),
    "jit": (compiled, "Memory allocator"),
    "edges": (partial(edge_lists, lengths=(10_000, 100_000), penetrable=0), "Signal, samples"),
    "penetrable": (partial(edge_lists, lengths=(2_000,), penetrable=1), "Signal, samples"),
    "measures": (measures, "Measure"),
    "noise": (noise, "Added noise"),
}


def main() -> None:
    """Run the parts that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds uci and bidmc")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}, memory; by default all")
    arguments = parser.parse_args()
    for part, (rows, corner) in PARTS.items():
        if part in (arguments.parts or PARTS):
            table = pd.DataFrame.from_dict(dict(rows(arguments.data)), orient="index")
            publish(f"speed-{part}", markdown(table, corner))
    if "memory" in (arguments.parts or ["memory"]):
        dense_graphs.memory_table([dense_graphs.uci_windows(arguments.data, n) for n in dense_graphs.WINDOWS])


if __name__ == "__main__":
    main()
