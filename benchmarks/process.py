"""What a command costs."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path


def measure(command: Sequence[str], feed: Path | None = None, **environment: str) -> dict[str, float]:
    """Wall time, CPU time and peak memory on Linux. `feed` is its standard input. It prints only if it fails."""
    with open(feed or os.devnull, "rb") as lines, tempfile.TemporaryFile("w+") as log:
        start, variables = time.monotonic(), os.environ | environment
        process = subprocess.Popen(command, stdin=lines, stdout=subprocess.DEVNULL, stderr=log, env=variables)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            log.seek(0)
            sys.stderr.write(log.read())
            raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
    return {
        "seconds": time.monotonic() - start,
        "CPU seconds": usage.ru_utime + usage.ru_stime,
        "peak MB": usage.ru_maxrss / 1024,
    }
