"""Beats and heart rates against the ECG, beside NeuroKit2: python -m benchmarks.beats --data DIR

NeuroKit2 is no dependency of ppgjax; install it with `pip install --no-deps neurokit2`.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import neurokit2 as nk
import numpy as np
import pandas as pd

from benchmarks.beat_reference import WINDOW_S, Reference, counts, references
from benchmarks.tables import markdown, publish
from ppgjax.signal.beats.detector import find_beats
from ppgjax.signal.heartbeats import follow

Detector = Callable[[np.ndarray, float], np.ndarray]
WRONG = 0.1


def neurokit(x: np.ndarray, fs: float, method: str) -> np.ndarray:
    filled = pd.Series(x).interpolate(limit_direction="both").to_numpy()
    try:
        return np.asarray(nk.ppg_findpeaks(nk.ppg_clean(filled, int(fs)), int(fs), method=method)["PPG_Peaks"])
    except IndexError:  # It fails on a signal in which it finds no peak.
        return np.zeros(0)


def neurokit_rate(x: np.ndarray, fs: float, method: str) -> float:
    peaks = neurokit(x, fs, method)
    return 60 * fs / np.diff(peaks).mean() if len(peaks) > 1 else np.nan


def undoubted(x: np.ndarray, fs: float) -> np.ndarray:
    found = follow(x, fs)
    return found.beats[~found.doubtful, 1]


DETECTORS: dict[str, Detector] = {
    "`ppgjax beats`": lambda x, fs: follow(x, fs).beats[:, 1],
    "without its doubtful beats": undoubted,
    "`find_beats`": lambda x, fs: find_beats(x, fs)[:, 1],
    "NeuroKit2, `charlton`": partial(neurokit, method="charlton"),
    "NeuroKit2, `elgendi`": partial(neurokit, method="elgendi"),
}
RATES: dict[str, Callable[[np.ndarray, float], float]] = {
    "`ppgjax beats`": lambda x, fs: follow(x, fs).rate,
    "NeuroKit2, `charlton`": partial(neurokit_rate, method="charlton"),
    "NeuroKit2, `elgendi`": partial(neurokit_rate, method="elgendi"),
}


def f1(table: pd.DataFrame) -> pd.Series:
    hits = table.true - table.missed
    return 200 * hits / (2 * hits + table.missed + table.false)


def detection(detect: Detector, records: Sequence[Reference]) -> dict[str, str]:
    start = time.process_time()
    pulses = [detect(record.ppg, record.fs) / record.fs for record in records]
    cost = (time.process_time() - start) * 3600 / sum(len(record.ppg) / record.fs for record in records)
    table = pd.DataFrame(map(counts, pulses, records), index=[record.part for record in records]).query("true > 0")
    parts = table.groupby(level=0).sum()
    held_out = parts.loc["held out"]
    hits = held_out.true - held_out.missed
    return {
        "F1, all": f"{f1(parts.sum().to_frame().T).iloc[0]:.2f}",
        **{f"F1, {part}": f"{score:.2f}" for part, score in f1(parts).items()},
        "Sensitivity": f"{100 * hits / held_out.true:.2f}",
        "Precision": f"{100 * hits / (hits + held_out.false):.2f}",
        "Median F1": f"{f1(table.loc[['held out']]).median():.2f}",
        "CPU s an hour": f"{cost:.1f}",
    }


def excerpts(record: Reference, seconds: int) -> Iterator[tuple[np.ndarray, float]]:
    """One excerpt of the PPG from each minute, if its R peaks are trusted throughout, with their mean rate."""
    for start in range(WINDOW_S, int(len(record.ppg) / record.fs), 60):
        peaks = record.r_peaks[(record.r_peaks >= start) & (record.r_peaks < start + seconds)]
        if len(peaks) > 1 and np.isin(np.arange(start, start + seconds, WINDOW_S) // WINDOW_S, record.windows).all():
            yield (
                record.ppg[round(start * record.fs) : round((start + seconds) * record.fs)],
                60 / np.diff(peaks).mean(),
            )


def rates(name: str, seconds: int, records: Sequence[Reference]) -> dict[str, str]:
    cells: dict[str, str] = {}
    for part in ("development", "held out"):
        own = (record for record in records if record.part == part)
        errors = pd.Series(RATES[name](x, one.fs) / bpm - 1 for one in own for x, bpm in excerpts(one, seconds))
        wrong, given = (errors.abs() > WRONG).sum(), errors.count()
        cells |= {f"Given, {part}": f"{given} of {len(errors)}", f"Wrong, {part}": f"{wrong} ({wrong / given:.1%})"}
    return cells


def report(records: Sequence[Reference]) -> None:
    for part in ("development", "held out"):
        own = [record for record in records if record.part == part]
        beats = sum(np.isin(record.r_peaks // WINDOW_S, record.windows).sum() for record in own)
        hours = sum(len(record.windows) for record in own) * WINDOW_S / 3600
        scored = sum(len(record.windows) > 0 for record in own)
        print(f"{part}: {len(own)} records, {scored} with trusted windows, {hours:.1f} h, {beats:,} R peaks")
    found = {name: detection(detect, records) for name, detect in DETECTORS.items()}
    given = {f"{name}, {seconds} s": rates(name, seconds, records) for seconds in (60, 10) for name in RATES}
    print(markdown(pd.DataFrame(found).T, "Detector"), markdown(pd.DataFrame(given).T, "Rate"), sep="\n\n", end="\n\n")
    rows = {}
    for name in RATES:
        scores, minutes = found[name], given[f"{name}, 60 s"]
        rows[name] = {
            "F1, %": scores["F1, held out"],
            "Sensitivity, %": scores["Sensitivity"],
            "Precision, %": scores["Precision"],
            "Minutes given a heart rate": minutes["Given, held out"],
            "Minutes with a wrong rate": minutes["Wrong, held out"],
        }
    publish("beats", markdown(pd.DataFrame(rows).T, "Detector"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="holds cinc2015, cinc2015-more and bidmc")
    warnings.filterwarnings("ignore", module="neurokit2|wfdb")
    report(list(references(parser.parse_args().data)))


if __name__ == "__main__":
    main()
