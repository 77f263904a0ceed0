"""Time every command and documented function, beside its peers: python -m benchmarks.speed --data $DATA [PART...]

Each part prints its table and writes it into the docs. The goals come last. Run it on an idle machine. It needs
NeuroKit2 (`pip install --no-deps neurokit2`), and `steps` needs PPGJAX_TORCH_PYTHON.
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
from benchmarks import commands, functions, steps, visibility, vitaldb
from benchmarks.commands import Inputs, Rows
from benchmarks.tables import against, duration, markdown, publish
from ppgjax.models.allocator import reuse_freed_memory

FIRST_PASS, ALL_CASES = ["ppgjax, first pass", "ts2vg, first pass"], f"All {vitaldb.CASES:,}: CPU time"
# Each goal's job: the part and the row that measure it, the columns of our time and the peer's, and the goal.
GOALS = {
    "300 beats, a call each: matrices": ("calls", "Matrices", FIRST_PASS, "2"),
    "With slope weights": ("calls", "Matrices with slope weights", FIRST_PASS, "2"),
    "As edge lists": ("calls", "Edge lists", FIRST_PASS, "2"),
    "Horizontal": ("calls", "Horizontal matrices", FIRST_PASS, "1"),
    "Degrees alone": ("calls", "Degrees alone", FIRST_PASS, "1"),
    "Importing `vg`, and a first edge list": ("calls", "Edge lists", ["ppgjax, start", "ts2vg, start"], "0.8 s"),
    "EEMD at a new length": ("functions", "`eemd`", ["Small", "Peer"], "20, as the second ratio"),
    "`inspect`, 10 hours": ("commands", "`inspect`", ["Large", "NeuroKit2, large"], "Over 1"),
    "`beats`, 10 hours": ("commands", "`beats`", ["Large", "NeuroKit2, large"], "Over 1"),
    "`predict`, 10 hours: graphs": ("commands", "`predict`, graphs", ["Large"], "12 s"),
    "`predict`, 10 hours: tracker": ("commands", "`predict`, tracker", ["Large"], "4 s"),
    "`predict`, 30 s": ("commands", "`predict`, graphs", ["Small"], "1.5 s"),
    "Preparing all of VitalDB": ("vitaldb", "600", [ALL_CASES], "2 hours"),
    "A training step of ResNet-18": ("steps", "ResNet-18", ["ppgjax", "PyTorch"], "Over 1"),
    "A training step of the U-Net": ("steps", "The paper's U-Net", ["ppgjax", "PyTorch"], "Over 1"),
}


def in_new_process(function: Callable[..., Any], *arguments: object) -> Any:
    """With the allocator as the commands set it."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), reuse_freed_memory) as fresh:
        return fresh.submit(function, *arguments).result()


def training_steps(inputs: Inputs) -> Rows:
    for name, (title, shape) in steps.NETWORKS.items():
        first, warm = in_new_process(steps.seconds, name)
        cells = {"Batch": " × ".join(map(str, shape)), "ppgjax": duration(warm[0]), "PyTorch": against(*warm)}
        cells |= {"ppgjax, first step": duration(first[0]), "PyTorch, first step": against(*first)}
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
        job: dict(zip(["Ours", "Peer"], tables[part].loc[row, columns], strict=False)) | {"Goal": goal}
        for job, (part, row, columns, goal) in GOALS.items()
        if part in tables
    }
    return pd.DataFrame.from_dict(rows, orient="index").reindex(index=list(rows), columns=["Ours", "Peer", "Goal"])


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
            publish(f"speed-{part}", markdown(tables[part], corner))
    print(markdown(goals(tables), "Job"))


if __name__ == "__main__":
    main()
