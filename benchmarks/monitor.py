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


def pushes(folder: str) -> dict[str, str]:
    """The CPU time of a push of a tenth of a second, in the first and the last of 72 hours with a reading a minute."""
    monitor, ppg, cells = ppgjax.load(folder).monitor(FS), an_hour(), {}
    for hour in range(72):
        timed = hour in (0, 71)
        times: dict[bool, list[float]] = {True: [], False: []}
        for minute, samples in enumerate(ppg.reshape(60, -1)):
            monitor.cuff(*reading(minute))
            for chunk in np.array_split(samples, 600 if timed else 1):
                start = time.process_time()
                rows = monitor.push(chunk)
                times[len(rows) > 0].append(time.process_time() - start)
        for ends, words in ((True, "ends a window"), (False, "ends none")) if timed else ():
            median, high = map(duration, np.quantile(times[ends], [0.5, 0.99]))
            cells[f"A push that {words}, hour {hour + 1}"] = f"{median}; 99% within {high}"
    return dict(sorted(cells.items()))


def prediction(folder: str, hours: float) -> str:
    """The CPU time of a process's first `predict`, compiling included, and the process's peak memory."""
    warnings.simplefilter("ignore")
    run, recording = ppgjax.load(folder), ppgjax.Recording({"ppg": np.resize(an_hour(), round(hours * HOUR))}, FS)
    cuff = [(60.0 * minute, *reading(minute)) for minute in range(round(60 * hours))]
    start = time.process_time()
    run.predict(recording, cuff=cuff)
    seconds, kibibytes = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return f"{duration(seconds)}; {kibibytes * 1024 / 1e9:.2f} GB"


def main(words: Sequence[str] | None = None) -> None:
    """Time the run that the words name."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("run", metavar="RUN")
    folder = parser.parse_args(words).run
    with warnings.catch_warnings(action="ignore"):
        cells = pushes(folder)
    # A process that is forked from this one would count this one's memory too.
    with multiprocessing.get_context("forkserver").Pool(1, maxtasksperchild=1) as pool:
        for hours in (7.2, 10, 72):
            cells[f"`predict`, {hours} hours"] = pool.apply(prediction, (folder, hours))
    publish("tracking-speed", markdown(pd.DataFrame({"CPU time; memory": cells}), "Job"))


if __name__ == "__main__":
    main()
