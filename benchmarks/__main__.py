"""Measure every table of the manual and the README, and write it there with its commit and its CPU time.

python -m benchmarks --data $DATA --workdir runs/manual [PART...]

The same command resumes. Run it on an idle machine. It needs Linux, the dev extra, NeuroKit2
(`pip install --no-deps neurokit2`), PPGJAX_TORCH_PYTHON for the part `speed`, and 15 GB of disk for `feed`.
"""

import argparse
import importlib.util
import os
import shutil
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from benchmarks import encodings, leaderboard, lstm, more_papers, papers, reuse, transfer
from benchmarks.jobs import Job, run_alone, run_side_by_side
from benchmarks.tables import markdown, publish, published
from ppgjax.cli.console import guarded
from ppgjax.errors import InputError, choose

DATA = "--data {data}"
IN_FOLDER = DATA + " --workdir {workdir}"
SETS = "bidmc cinc2015 cinc2015-more exports hb-ppg ppg-bp ppg-bp-fiducials.csv real-world-ppg uci uci-long vitaldb"


@dataclass(frozen=True)
class Part:
    """A module of this package that writes some tables.

    Attributes:
        page: The page of the manual that has them.
        arguments: Its command line.
        runs: The runs that it can train one at a time with `--only`, so that they can share the cores.
        timed: Whether it measures speed, and so needs the machine to itself.
    """

    page: str
    arguments: str
    runs: Sequence[str] = ()
    timed: bool = False


PARTS = {
    # The concatenations are left to the last command, since they need the other runs.
    "papers": Part(
        "results.md",
        "{workdir} " + DATA + " --figure docs/images/leak.png",
        [run for run in papers.RUNS if not run.startswith("concat")],
    ),
    "more_papers": Part("results.md", IN_FOLDER, more_papers.RUNS),
    "lstm": Part("results.md", IN_FOLDER, list(lstm.RUNS)),
    "transfer": Part("results.md", IN_FOLDER, transfer.RUNS),
    "reuse": Part("results.md", IN_FOLDER, list(reuse.RUNS)),
    "encodings": Part("results.md", IN_FOLDER, list(encodings.RUNS)),
    "leaderboard": Part("results.md", IN_FOLDER, leaderboard.RUNS),
    "tracking": Part("tracking.md", IN_FOLDER),
    "beats": Part("beats.md", DATA),
    "landmarks": Part("beats.md", DATA + " marks"),
    "video": Part("files.md", "--only accuracy"),
    "speed": Part("speed.md", DATA, timed=True),
    "vitaldb": Part("datasets.md", DATA, timed=True),
    "feed": Part("accelerators.md", "--scratch {workdir}", timed=True),
}


def jobs_of(name: str, data: Path, workdir: Path) -> list[Job]:
    """A part's commands: one for each of its runs, and last the one that writes its tables."""
    part, folder = PARTS[name], workdir / name
    folder.mkdir(parents=True, exist_ok=True)
    arguments = [word.format(data=data, workdir=folder) for word in part.arguments.split()]
    command = [sys.executable, "-m", f"benchmarks.{name}", *arguments]
    runs = [Job([*command, "--only", run], workdir / "logs" / name / run.replace("/", "-")) for run in part.runs]
    return [*runs, Job(command, workdir / "logs" / name / "tables")]


def write_sources(jobs: dict[str, list[Job]]) -> None:
    """Say which commit each finished part was measured on, and what it cost. The rows of other parts stay."""
    rows = published("sources")
    for name, own in jobs.items():
        if all(job.done for job in own):
            records, page = [job.record() for job in own], PARTS[name].page
            commits = dict.fromkeys(commit for record in records for commit in record["commits"])
            minutes = sum(record["cpu_seconds"] for record in records) / 60
            rows[f"`{name}`"] = [f"[{page}]({page})", ", ".join(f"`{commit}`" for commit in commits), f"{minutes:.1f}"]
    ordered = {key: rows[key] for name in PARTS if (key := f"`{name}`") in rows}
    if ordered:
        publish("sources", markdown(pd.DataFrame(ordered, ["Page", "Commit", "CPU minutes"]).T, "Part"))


def check_needs(names: Sequence[str], data: Path) -> None:
    """Raise InputError now for what would otherwise be missed hours later."""
    if sys.platform != "linux":
        raise InputError("the benchmarks need Linux")
    if len(names) == len(PARTS) and (absent := [name for name in SETS.split() if not (data / name).exists()]):
        raise InputError(f"{data} lacks {', '.join(absent)}; add them, or name the parts to run")
    if {"beats", "speed"} & set(names) and not importlib.util.find_spec("neurokit2"):
        raise InputError("the parts beats and speed need NeuroKit2: pip install --no-deps neurokit2")
    if "speed" in names and not shutil.which(os.environ.get("PPGJAX_TORCH_PYTHON", "")):
        raise InputError("the part speed needs PyTorch: run make parity, and set PPGJAX_TORCH_PYTHON to its Python")


@guarded
def main(words: Sequence[str] | None = None) -> None:
    """Run what is unfinished: first the trainings, a core each, and then the timings, one at a time."""
    parser = argparse.ArgumentParser(
        "python -m benchmarks", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--data", type=Path, required=True, help=f"the folder that holds {SETS}")
    parser.add_argument("--workdir", type=Path, required=True, help="gets the runs, their cache and the logs")
    parser.add_argument("--cores", type=int, default=2, help="how many runs to train at once (default: %(default)s)")
    arguments = parser.parse_args(words)
    parts = {name: choose(PARTS, name, "part") for name in arguments.parts or PARTS}
    data, workdir = arguments.data.resolve(), arguments.workdir.resolve()
    check_needs(list(parts), data)
    os.environ["PPGJAX_CACHE"] = str(workdir / "cache")
    jobs = {name: jobs_of(name, data, workdir) for name in parts}
    try:
        # A part without separate runs may be long, so those start first.
        whole = [jobs[name][0] for name, part in parts.items() if not part.runs and not part.timed]
        run_side_by_side([*whole, *(job for own in jobs.values() for job in own[:-1])], arguments.cores)
        run_side_by_side(
            [own[-1] for own in jobs.values() if own[:-1] and all(job.done for job in own[:-1])], arguments.cores
        )
        for name in (name for name, part in parts.items() if part.timed):
            run_alone(jobs[name][0])
    finally:
        write_sources(jobs)
    if failed := [str(job.log) for own in jobs.values() for job in own if not job.done and job.log.exists()]:
        raise InputError(f"some commands failed; read {', '.join(failed)}, and run this again")


if __name__ == "__main__":
    raise SystemExit(main())
