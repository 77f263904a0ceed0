"""Time every command and documented function, beside its peers: python -m benchmarks.speed --data $DATA [PART...]

Each part prints its table and writes it into the docs. The README's table is picked from those, and the goals come
last. Run it on an idle machine. It needs NeuroKit2 (`pip install --no-deps neurokit2`), and `steps` needs
PPGJAX_TORCH_PYTHON.
"""

import argparse
import multiprocessing
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ppgjax
from benchmarks import commands, functions, graph_calls, steps, visibility, vitaldb
from benchmarks.commands import Inputs, Rows
from benchmarks.tables import markdown, publish, published
from benchmarks.timing import with_speed_up
from ppgjax.models.allocator import reuse_freed_memory

STEP, FIRST_STEP = (f"{step}: time (speed-up over PyTorch)" for step in ("A step", "The first step"))
# Each goal's job: the part, the row and the column that measure it, and the goal as a time or a speed-up.
GOALS = {
    "300 beats, a call each: matrices": ("calls", "Matrices", graph_calls.ALL_BEATS, "2"),
    "With slope weights": ("calls", "Matrices with slope weights", graph_calls.ALL_BEATS, "2"),
    "As edge lists": ("calls", "Edge lists", graph_calls.ALL_BEATS, "2"),
    "Horizontal": ("calls", "Horizontal matrices", graph_calls.ALL_BEATS, "1"),
    "Degrees alone": ("calls", "Degrees alone", graph_calls.ALL_BEATS, "1"),
    "Importing `vg`, and a first edge list": ("calls", "Edge lists", graph_calls.START, "0.8 s"),
    "EEMD at a new length": ("functions", "`eemd`", "Small input: time (speed-up)", "20"),
    "`inspect`, 10 hours": ("commands", "`inspect`", "Speed-up over NeuroKit2, large input", "Over 1"),
    "`beats`, 10 hours": ("commands", "`beats`", "Speed-up over NeuroKit2, large input", "Over 1"),
    "`predict`, 10 hours: graphs": ("commands", "`predict`, graphs", "Time, large input", "12 s"),
    "`predict`, 10 hours: tracker": ("commands", "`predict`, tracker", "Time, large input", "4 s"),
    "`predict`, 30 s": ("commands", "`predict`, graphs", "Time, small input", "1.5 s"),
    "Preparing all of VitalDB": ("vitaldb", "600", f"All {vitaldb.CASES:,}: CPU time", "2 hours"),
    "A training step of ResNet-18": ("steps", "ResNet-18", STEP, "Over 1"),
    "A training step of the U-Net": ("steps", "The paper's U-Net", STEP, "Over 1"),
}


def in_new_process(function: Callable[..., Any], *arguments: object) -> Any:
    """With the allocator as the commands set it."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), reuse_freed_memory) as fresh:
        return fresh.submit(function, *arguments).result()


def training_steps(inputs: Inputs) -> Rows:
    for name, (title, shape) in steps.NETWORKS.items():
        first, warm = in_new_process(steps.seconds, name)
        cells = {"Batch": " × ".join(map(str, shape)), STEP: with_speed_up(*warm), FIRST_STEP: with_speed_up(*first)}
        yield title[0].upper() + title[1:], cells


def preparation(inputs: Inputs) -> Rows:
    (folder := inputs.folder / "vitaldb").mkdir(exist_ok=True)
    in_new_process(vitaldb.write_case, folder, inputs.data)
    yield "600", in_new_process(vitaldb.measure, folder, "vgtl_bp:cpu", 600)


def of_graphs(part: str) -> tuple[Callable[[Inputs], Rows], str]:
    rows, corner = visibility.PARTS[part]
    return lambda inputs: rows(inputs.data), corner


PARTS = {
    **{part: of_graphs(part) for part in visibility.PARTS},
    "commands": (commands.rows, "Command"),
    "functions": (functions.rows, "Function"),
    "vitaldb": (preparation, "`task.windows_per_record`"),
    "steps": (training_steps, "Network"),
}


def goals(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The goals of the parts that have been run."""
    rows = {
        job: [tables[part].loc[row, column], goal] for job, (part, row, column, goal) in GOALS.items() if part in tables
    }
    return pd.DataFrame(rows, ["Measured time or speed-up", "Goal"]).T


def publish_headline() -> None:
    """Pick the README's rows from the manual's tables."""
    batches, networks = published("speed-dense"), published("speed-steps")
    calls, start, _ = published("speed-calls")["Matrices"]
    _, _, eemd_start, eemd, *_ = published("speed-functions")["`eemd`"]
    rows = {
        "Graph matrices of 300 beats, a call each": ["ts2vg", calls, start],
        "One matrix of 224 samples, in a batch": ["pyrustygraph", batches["256 of 224 samples"][0], "Not timed"],
        "One matrix of 2,240 samples, in a batch": ["pyrustygraph", batches["16 of 2,240 samples"][0], "Not timed"],
        "EEMD of about 5 s of PPG": ["PyEMD", eemd, eemd_start],
        **{
            f"A training step of {name}": ["PyTorch", *networks[name][1:]] for name in ("ConvNeXt V2 atto", "ResNet-18")
        },
    }
    columns = ["Peer", "Time once started (speed-up)", "Time to the first result (speed-up)"]
    publish("speed-headline", markdown(pd.DataFrame(rows, columns).T, "Job"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    text = "the folder that holds bidmc, cinc2015, cinc2015-more, exports, uci and vitaldb"
    parser.add_argument("--data", type=Path, required=True, help=text)
    parser.add_argument("--seed", type=int, help="for the commands' and functions' sizes; by default they differ")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default all")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}")
    if sys.dont_write_bytecode:
        parser.error("unset PYTHONDONTWRITEBYTECODE, or every start may include compiling Python")
    ppg = ppgjax.read(arguments.data / "exports" / "bidmc_07_Signals.csv.gz").signals["ppg"]
    tables = {}
    with tempfile.TemporaryDirectory() as folder:
        inputs = Inputs(arguments.data.resolve(), Path(folder), ppg, np.random.default_rng(arguments.seed))
        for part in arguments.parts or PARTS:
            rows, corner = PARTS[part]
            found = dict(rows(inputs))
            tables[part] = pd.DataFrame(list(found.values()), list(found))
            if part == "functions":
                print(markdown(tables[part].drop(functions.SHOWN), corner), end="\n\n")
                tables[part] = tables[part].loc[functions.SHOWN]
            publish(f"speed-{part}", markdown(tables[part], corner))
    publish_headline()
    print(markdown(goals(tables), "Job"))


if __name__ == "__main__":
    main()
