"""Contact sheets of VitalDB windows that the arterial screen keeps and drops, drawn at random for labelling by eye.

    python -m benchmarks.arterial VITALDB_FOLDER OUT_FOLDER [--cases odd] [--each 150] [--seed 0]

Kept and dropped windows are shuffled together and the sheets do not say which is which. `key.csv` does.
"""

import argparse
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ppgjax
from ppgjax.io.recording import Recording
from ppgjax.signal.arterial.screen import judge_beats, label_spans

WINDOW_SECONDS, CONTEXT_SECONDS = 10.0, 2.0
ROWS, COLUMNS = 10, 5


def screen(recording: Recording) -> pd.DataFrame:
    """A row for each window of the recording: its record, start in seconds, verdict and labels in mmHg."""
    starts = np.arange(0, recording.seconds - WINDOW_SECONDS, WINDOW_SECONDS)
    abp = recording.signals["abp"]
    beats = judge_beats(abp, recording.signals["ppg"], recording.fs, recording.joins)
    labels = label_spans(beats, np.column_stack([starts, starts + WINDOW_SECONDS]))
    firsts, samples = np.rint(starts * recording.fs).astype(int), round(WINDOW_SECONDS * recording.fs)
    highest = [abp[first : first + samples].max() for first in firsts]
    return pd.DataFrame({"record": recording.name, "start": starts, **labels._asdict(), "highest": highest})


def draw_sheet(windows: pd.DataFrame, recordings: dict[str, Recording], path: Path) -> None:
    """Save a picture of these windows: pressure in red, PPG in blue, and the seconds around them shaded."""
    figure, axes = plt.subplots(ROWS, COLUMNS, figsize=(20, 14))
    figure.subplots_adjust(0.02, 0.005, 0.995, 0.995, wspace=0.09, hspace=0.05)
    for axis, (number, window) in zip(axes.flat, windows.iterrows(), strict=False):
        recording = recordings[window["record"]]
        seconds = np.arange(-CONTEXT_SECONDS, WINDOW_SECONDS + CONTEXT_SECONDS, 1 / recording.fs)
        samples = np.rint((window["start"] + seconds) * recording.fs).astype(int)
        abp, ppg = (recording.signals[name].take(samples, mode="clip") for name in ("abp", "ppg"))
        low, height = np.nanmin(abp), max(np.nanmax(abp) - np.nanmin(abp), 30.0)
        ppg = (ppg - np.nanmin(ppg)) / max(np.nanmax(ppg) - np.nanmin(ppg), 1e-9)
        axis.plot(seconds, abp, "firebrick", seconds, low + height * (0.35 * ppg - 0.4), "steelblue", linewidth=0.8)
        axis.axvspan(seconds[0], 0, color="0.88")
        axis.axvspan(WINDOW_SECONDS, seconds[-1], color="0.88")
        axis.set(xticks=[], xlim=(seconds[0], seconds[-1]), ylim=(low - 0.42 * height, low + 1.2 * height))
        axis.text(0.01, 0.98, str(number), transform=axis.transAxes, va="top", weight="bold")
    figure.savefig(path, dpi=90)
    plt.close(figure)


def main() -> None:
    """Screen half of the cases, print what was dropped and why, and draw the sample."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--cases", choices=("even", "odd"), default="odd", help="the screen was tuned on the even ones")
    parser.add_argument("--each", type=int, default=150, help="windows to draw of the kept, and of the dropped")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    headers = sorted(options.folder.glob("*.hea"))[options.cases == "odd" :: 2]
    recordings = {recording.name: recording for recording in map(ppgjax.read, headers) if "abp" in recording.signals}
    began = time.process_time()
    windows = pd.concat(map(screen, recordings.values()), ignore_index=True)
    hours = len(windows) * WINDOW_SECONDS / 3600
    print(f"{len(recordings)} cases, {hours:.0f} hours, screened in {time.process_time() - began:.1f} CPU seconds")
    print(windows["verdict"].value_counts().to_string())
    kept = windows[windows["verdict"] == "ok"]
    print(f"A kept window's maximum lies {(kept['highest'] - kept['sbp']).mean():.1f} mmHg above its median beat's")

    rng = np.random.default_rng(options.seed)
    groups = kept, windows.drop(kept.index)
    sample = pd.concat([group.sample(options.each, random_state=rng) for group in groups])
    sample = sample.sample(frac=1, random_state=rng, ignore_index=True)
    options.out.mkdir(parents=True, exist_ok=True)
    sample.to_csv(options.out / "key.csv", index_label="number")
    for first in range(0, len(sample), ROWS * COLUMNS):
        draw_sheet(sample[first : first + ROWS * COLUMNS], recordings, options.out / f"sheet_{first:03}.png")


if __name__ == "__main__":
    main()
