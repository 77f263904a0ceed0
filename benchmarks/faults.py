"""Stop a small run at random moments, by `kill -9` or by a full disk, and see that the same command then finishes it.

python -m benchmarks.faults [--trials 24] [--disk DIR]    # DIR is a file system of at most 1 GB, which gets filled
"""

import argparse
import contextlib
import functools
import multiprocessing
import os
import re
import shutil
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from experiments.__main__ import main as command

FIELDS = {"task.fs": 25, "task.samples": 32, "model.head": 16, "train.checkpoint_steps": 2}
LARGEST_DISK = 2**30


def train(folder: Path, scratch: Path) -> None:
    os.environ["PPGJAX_CACHE"] = str(folder / "cache")
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(scratch / "compiled")
    with (scratch / "log").open("w") as log:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log.fileno(), stream.fileno())
    fields = [f"--config.{name}={value}" for name, value in FIELDS.items()]
    sys.exit(command(["--config=vgtl_bp:smoke", f"--workdir={folder / 'run'}", *fields]))


def start(folder: Path, scratch: Path) -> Any:
    """A process that has its imports behind it, so that the moments fall in the work."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["ppgjax.runs.sweeps.repeats", "ppgjax.methods.vgtl_bp"])
    process = context.Process(target=train, args=(folder, scratch))
    process.start()
    return process


def finish(folder: Path, scratch: Path) -> str:
    (process := start(folder, scratch)).join()
    if process.exitcode:
        raise RuntimeError((scratch / "log").read_text())
    return (folder / "run" / "predictions.csv").read_text()


def stage(folder: Path, scratch: Path) -> str:
    """How far a stopped run had come."""
    if not list(folder.glob("cache/*/complete")):
        return "preparing the data"
    if (folder / "run" / "metrics.json").exists():
        return "finished"
    if "epoch 2:" in (scratch / "log").read_text():
        return "the final evaluation"
    writing = any(not path.name.isdecimal() for path in folder.glob("run/checkpoints/*/*"))
    return "writing a checkpoint" if writing else "training"


def kill(process: Any, folder: Path, scratch: Path) -> None:
    process.kill()
    process.join()


def fill_disk(process: Any, folder: Path, scratch: Path) -> None:
    with contextlib.suppress(OSError), (folder / "ballast").open("wb", buffering=0) as ballast:
        while process.is_alive():
            with contextlib.suppress(OSError):
                ballast.write(bytes(2**20))
    (folder / "ballast").unlink()
    log = (scratch / "log").read_text()
    if process.exitcode and (process.exitcode != 2 or not re.search("^error: .*is full", log, re.MULTILINE)):
        raise RuntimeError(f"status {process.exitcode}, and no clear message:\n{log}")


def trial(fault: Callable[..., None], seconds: float, where: Path | None, scratch: Path) -> tuple[str, str]:
    with tempfile.TemporaryDirectory(dir=where) as name:
        process = start(Path(name), scratch)
        time.sleep(seconds)
        fault(process, Path(name), scratch)
        return stage(Path(name), scratch), finish(Path(name), scratch)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=24)
    parser.add_argument("--disk", type=Path)
    arguments = parser.parse_args()
    if arguments.disk and shutil.disk_usage(arguments.disk).total > LARGEST_DISK:
        parser.error("--disk must be a small file system of its own, such as a tmpfs")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        unbroken = finish(scratch / "cold", scratch)
        began, _ = time.monotonic(), finish(scratch / "warm", scratch)
        # One moment in each equal part of the run.
        shares = (np.arange(arguments.trials) + np.random.default_rng(0).random(arguments.trials)) / arguments.trials
        run = functools.partial(trial, fill_disk if arguments.disk else kill, where=arguments.disk, scratch=scratch)
        results = [run(seconds) for seconds in shares * (time.monotonic() - began)]
    for (reached, same), count in Counter((reached, text == unbroken) for reached, text in results).items():
        print(f"{count} stopped in {reached}: {'the same' if same else 'OTHER'} predictions")
    sys.exit(any(text != unbroken for _, text in results))


if __name__ == "__main__":
    main()
