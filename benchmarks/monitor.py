"""Write the table of a tracker's speed: a push early and late in three days, and `predict` on long recordings.

python -m benchmarks.monitor RUN
"""

import argparse
import multiprocessing
import resource
import time
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

import ppgjax
from benchmarks.tables import duration, markdown, publish
from ppgjax.data.simulator import simulate

FS = 125
HOUR = 3600 * FS  # Samples.


def an_hour() -> np.ndarray:
    """Ten minutes of a simulated person, six times over."""
    return np.tile(simulate(1, 0, 600.0).signals["ppg"], 6)


def reading(minute: int) -> tuple[int, int]:
    """Readings that differ, or they would be taken for a monitor's repeats."""
    return 120 + minute % 7, 75 + minute % 5


def pushes(folder: str) -> dict[str, dict[str, str]]:
    """The CPU time of a push that ends a window, in the first and the last of 72 hours with a reading a minute."""
    monitor, ppg, rows = ppgjax.load(folder).monitor(FS), an_hour(), {}
    for hour in range(1, 73):
        timed, times = hour in (1, 72), []
        for minute, samples in enumerate(ppg.reshape(60, -1)):
            monitor.cuff(*reading(minute))
            for chunk in np.array_split(samples, 600 if timed else 1):  # A timed push is a tenth of a second.
                start = time.process_time()
                if len(monitor.push(chunk)):
                    times.append(time.process_time() - start)
        if timed:
            median, high = map(duration, np.quantile(times, [0.5, 0.99]))
            rows[f"A push that ends a window, hour {hour} (median)"] = {"CPU time": median, "Its 99th percentile": high}
    return rows


def prediction(folder: str, hours: float) -> dict[str, str]:
    """The CPU time of a process's first `predict`, compiling included, and the process's peak memory."""
    warnings.simplefilter("ignore")
    run, recording = ppgjax.load(folder), ppgjax.Recording({"ppg": np.resize(an_hour(), round(hours * HOUR))}, FS)
    cuff = [(60.0 * minute, *reading(minute)) for minute in range(round(60 * hours))]
    start = time.process_time()
    run.predict(recording, cuff=cuff)
    seconds, kibibytes = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {"CPU time": duration(seconds), "Peak memory": f"{kibibytes * 1024 / 1e9:.2f} GB"}


def main(words: Sequence[str] | None = None) -> None:
    """Time the run that the words name."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("run", metavar="RUN")
    folder = parser.parse_args(words).run
    with warnings.catch_warnings(action="ignore"):
        rows = pushes(folder)
    # A process that is forked from this one would count this one's memory too.
    with multiprocessing.get_context("forkserver").Pool(1, maxtasksperchild=1) as pool:
        for hours in (10, 72):
            rows[f"A first `predict`, {hours} hours"] = pool.apply(prediction, (folder, hours))
    publish("tracking-speed", markdown(pd.DataFrame(list(rows.values()), list(rows)), "Job"))


if __name__ == "__main__":
    main()
