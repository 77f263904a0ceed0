"""Calling PyTorch, which lives in an environment of its own, from a benchmark.

The peer's code is a file that imports PyTorch and nothing of ours. This file is also the script that runs it there.
"""

import contextlib
import json
import os
import runpy
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any


@contextlib.contextmanager
def pytorch_peer(file: Path, function: str, *arguments: Any) -> Iterator[Callable[[], Any]]:
    """Stands in for the callable that `function(*arguments)` of `file` returns. Arguments and results go as JSON.

    The peer stays alive between calls, so it can take turns with us in `median_seconds`.
    """
    python = os.environ.get("PPGJAX_TORCH_PYTHON", "")
    if not shutil.which(python):
        sys.exit("this benchmark needs PyTorch: set PPGJAX_TORCH_PYTHON to a Python with tests/parity/requirements.txt")
    command = [python, "-P", __file__, str(file), function, json.dumps(arguments)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        requests, answers = process.stdin, process.stdout
        assert requests
        assert answers

        def answer() -> Any:
            return json.loads(answers.readline() or sys.exit("the PyTorch process ended: see its error above"))

        def call() -> Any:
            print(file=requests, flush=True)
            return answer()

        answer()  # Wait for its imports.
        yield call


def _serve(file: str, function: str, arguments: str) -> None:
    answers = sys.stdout
    with contextlib.redirect_stdout(sys.stderr):
        make = runpy.run_path(file)[function]
        print("null", file=answers, flush=True)
        call = make(*json.loads(arguments))
        for _ in sys.stdin:
            print(json.dumps(call()), file=answers, flush=True)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
