"""Time the signal code on hours of real PPG, at lengths drawn at random: python -m benchmarks.long_signals --data $DATA

Times are CPU times. The commands need NeuroKit2 beside them: `pip install --no-deps neurokit2`.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb

from benchmarks.process import measure
from benchmarks.tables import against, duration, markdown, publish
from ppgjax.models.allocator import reuse_freed_memory
from ppgjax.signal import quality
from ppgjax.signal.arterial.screen import judge_beats
from ppgjax.signal.beats.detector import find_beats_by_window
from ppgjax.signal.filters import lowpass, resample
from ppgjax.signal.fingerprints import find_fingerprints

Rows = Iterator[tuple[str, dict[str, str]]]

FS, FAST_FS = 125.0, 500.0
OURS = "import sys; from ppgjax.cli import main; sys.exit(main())"
NEUROKIT = (
    "import sys, pandas, neurokit2 as nk; x = pandas.read_csv(sys.argv[1]).ppg.interpolate(limit_direction='both');"
    "print(nk.ppg_peaks(nk.ppg_clean(x, 125), 125)[0].sum())"
)


def icu_signals(data: Path, hours: float) -> tuple[np.ndarray, np.ndarray]:
    """The PPG and the arterial pressure of the first hours of one intensive-care record."""
    header = next((data / "icu-line").glob("*.hea")).with_suffix("")
    record = wfdb.rdrecord(str(header), sampto=round(3600 * hours * FS), channel_names=["PLETH", "ABP"])
    return record.p_signal[:, 0].copy(), record.p_signal[:, 1].copy()


def commands(data: Path, rng: np.random.Generator) -> Rows:
    """Each in a new process, so every call is a first one."""
    for hours in (rng.uniform(0.01, 0.05), rng.uniform(8, 12)):
        with tempfile.TemporaryDirectory() as folder:
            file = str(Path(folder, "ppg.csv"))
            pd.DataFrame({"ppg": icu_signals(data, hours)[0].round(4)}).to_csv(file, index=False, na_rep="nan")
            theirs = measure([sys.executable, "-c", NEUROKIT, file])["CPU seconds"]
            for name in ("inspect", "beats", "features"):
                ours = measure([sys.executable, "-c", OURS, name, file, "--fs", str(FS)])["CPU seconds"]
                length = f"{hours:.1f} hours" if hours > 1 else f"{3600 * hours:.0f} s"
                yield (
                    f"`ppgjax {name}`, {length}",
                    {"First call": duration(ours), "NeuroKit2's peaks": against(ours, theirs)},
                )


def functions(data: Path, rng: np.random.Generator) -> Rows:
    """The steps of preparing a case at 500 Hz, and those of predicting from a long recording."""
    reuse_freed_memory()  # As the commands do.
    case_hours, hours = rng.uniform(2, 5), rng.uniform(8, 12)
    ppg, abp = (resample(np.nan_to_num(x), FS, FAST_FS) for x in icu_signals(data, case_hours))
    case = f"{case_hours:.1f} hours at {FAST_FS:g} Hz"
    yield f"Arterial screen, {case}", cells(lambda: judge_beats(abp, ppg, FAST_FS))
    yield f"Quality flags, {case}", cells(lambda: quality.flags(ppg, FAST_FS, spans(len(ppg), 896)))
    yield f"Resampling to {FS:g} Hz, {case}", cells(lambda: resample(ppg, FAST_FS, FS))
    yield f"Fingerprints, {case}", cells(lambda: find_fingerprints(ppg, FAST_FS))
    x, night = icu_signals(data, hours)[0], f"{hours:.1f} hours at {FS:g} Hz"
    windows = np.nan_to_num(x[: len(x) // 1250 * 1250]).reshape(-1, 1250)
    yield f"Quality flags, {night}", cells(lambda: quality.flags(x, FS, spans(len(x), 224)))
    yield f"Low-pass of each 10 s, {night}", cells(lambda: lowpass(windows, FS, 8.0))
    yield f"Beats of each 10 s, {night}", cells(lambda: find_beats_by_window(windows, FS))


def spans(n: int, width: int) -> np.ndarray:
    starts = np.arange(0, n - width + 1, width)
    return np.column_stack([starts, starts + width])


def cells(call: Callable[[], object]) -> dict[str, str]:
    times = {}
    for name in ("First call", "Warm"):
        start = time.process_time()
        call()
        times[name] = duration(time.process_time() - start)
    return times


PARTS = {"commands": commands, "functions": functions}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds icu-line")
    parser.add_argument("--seed", type=int, help="for the lengths; by default they differ on each run")
    parser.add_argument("--only", choices=PARTS)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    rows = {
        job: row
        for name, part in PARTS.items()
        if arguments.only in (None, name)
        for job, row in part(arguments.data, rng)
    }
    publish("speed-signals", markdown(pd.DataFrame.from_dict(rows, orient="index"), "Job"))


if __name__ == "__main__":
    main()
