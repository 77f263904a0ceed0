"""Beats and landmarks: against people's marks, in noise, for speed, and against age.

python -m benchmarks.landmarks --data DIR [marks] [noise] [speed] [age]
"""

import argparse
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.stats
from ml_collections import ConfigDict

from benchmarks.tables import markdown, publish
from benchmarks.timing import median_seconds
from ppgjax.data.sources import open_source
from ppgjax.errors import choose
from ppgjax.io.recording import Recording
from ppgjax.signal.beats.detector import find_beats
from ppgjax.signal.beats.landmarks import find_landmarks
from ppgjax.signal.filters import resample

MARK_NAMES = {"on": "onset", "sp": "peak", "dn": "notch"} | {name: name for name in "uvwabcde"}


def recordings(name: str, path: Path) -> Iterator[Recording]:
    source = open_source(ConfigDict({"name": name, "path": str(path), "ppg": ""}))
    return map(source.read, range(len(source)))


def read_marks(data: Path, annotator: str) -> pd.DataFrame:
    """One person's marks in ms, a row a record, in order of subject."""
    table = pd.read_csv(data / "ppg-bp-fiducials.csv", index_col="record").rename(columns=MARK_NAMES)
    table = table.loc[table.annotator == annotator, list(MARK_NAMES.values())]
    return table.loc[sorted(table.index, key=lambda record: int(record.split("_")[0]))]


def marked_beats(signals: dict[str, np.ndarray], marked: pd.DataFrame, fs: float) -> pd.DataFrame:
    """Our landmarks in ms for the beat that holds each marked peak, with the 1 kHz signal resampled to `fs`."""
    found = {}
    for record, peak in marked.peak.items():
        beats = 1000 * find_landmarks(resample(signals[record], 1000.0, fs), fs)
        found[record] = beats[(beats.onset < peak) & (peak < beats.end)].mean()
    return pd.DataFrame(found).T[marked.columns]


def agreement(found: pd.DataFrame, marked: pd.DataFrame) -> pd.DataFrame:
    error = found.loc[marked.index] - marked
    return pd.DataFrame(
        {"MAE, ms": error.abs().mean(), "bias, ms": error.mean(), "found, %": 100 * error.count() / marked.count()}
    ).T


def marks(data: Path) -> pd.DataFrame:
    """Error against the marks. The rules were developed on every other subject, starting with the first."""
    signals = {recording.name: recording.signals["ppg"] for recording in recordings("ppg_bp", data / "ppg-bp")}
    mg, pc = read_marks(data, "MG"), read_marks(data, "PC")
    found = marked_beats(signals, mg, 1000.0)
    rows = {
        "MG, development half": agreement(found, mg.iloc[::2]),
        "MG, held-out half": agreement(found, mg.iloc[1::2]),
        "MG": agreement(found, mg),
        "PC": agreement(found, pc),
        "PC against MG": agreement(pc, mg),
    }
    titles = {
        "MG, held-out half": "ppgjax, on the held-out clips",
        "PC against MG": "The second marker, on all clips",
    }
    shown = pd.DataFrame({title: rows[name].loc["MAE, ms"] for name, title in titles.items()}).drop(list("uvw"))
    publish("landmarks", markdown(shown.T.map("{:.1f}".format), "MAE from the first marker, ms"))
    return pd.concat(rows | {f"MG, at {fs:g} Hz": agreement(marked_beats(signals, mg, fs), mg) for fs in (125.0, 25.0)})


def noise(_: Path) -> pd.DataFrame:
    """Beats found in an hour of noise at 125 Hz, whole and cut into clips."""
    white = np.random.default_rng(0).normal(size=3600 * 125)
    return pd.DataFrame(
        {
            name: {
                f"in clips of {s} s": sum(len(find_beats(clip, 125.0)) for clip in x.reshape(-1, s * 125))
                for s in (3600, 10, 2)
            }
            for name, x in {"white": white, "brown": white.cumsum()}.items()
        }
    )


def speed(data: Path) -> pd.Series:
    """Seconds for an hour of real PPG at 125 Hz."""
    pieces = [recording.signals["ppg"] for recording in recordings("hb_ppg", data / "hb-ppg")]
    hour = np.concatenate([resample((x - x.mean()) / x.std(), 200.0, 125.0) for x in pieces])[: 3600 * 125]
    calls = {"find_beats": lambda: find_beats(hour, 125.0), "find_landmarks": lambda: find_landmarks(hour, 125.0)}
    return pd.Series(median_seconds(calls) | {"beats": len(find_beats(hour, 125.0))})


def by_subject(group: Iterable[Recording]) -> pd.DataFrame:
    """Each subject's age, and the medians of their beats."""
    beats = pd.concat(
        find_landmarks(one.signals["ppg"], one.fs).assign(subject=one.subject, age=one.labels["age"]) for one in group
    )
    return beats.groupby("subject")[["age", "ageing_index", "b_a"]].median().dropna()


def correlation(subjects: pd.DataFrame) -> dict[str, float]:
    pearson = scipy.stats.pearsonr(subjects.age, subjects.ageing_index)
    low, high = pearson.confidence_interval(0.95)
    spearman = scipy.stats.spearmanr(subjects.age, subjects.ageing_index).statistic
    figures = {"Pearson": pearson.statistic, "from": low, "to": high, "Spearman": spearman}
    return {"subjects": len(subjects), **figures, "median b/a": subjects.b_a.median()}


def age(data: Path) -> pd.DataFrame:
    """Correlation of the ageing index with age, with Fisher's 95% interval."""
    hb_ppg = list(recordings("hb_ppg", data / "hb-ppg"))
    groups = {
        "ppg_bp": by_subject(recordings("ppg_bp", data / "ppg-bp")),
        "hb_ppg": by_subject(hb_ppg),
        "hb_ppg, the older batch": by_subject(one for one in hb_ppg if one.inverted),
    }
    return pd.DataFrame({name: correlation(subjects) for name, subjects in groups.items()}).T


def main() -> None:
    parts = {part.__name__: part for part in (marks, noise, speed, age)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)} (default: all)")
    parser.add_argument("--data", type=Path, required=True, help="holds ppg-bp, its fiducials and hb-ppg")
    arguments = parser.parse_args()
    for part in [choose(parts, name, "part") for name in arguments.parts or parts]:
        print(part.__doc__, part(arguments.data).round(2).to_string(), sep="\n", end="\n\n")


if __name__ == "__main__":
    main()
