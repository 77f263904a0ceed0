"""The picture of `ppgjax beats --plot`."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ppgjax.io.gaps import Skips
from ppgjax.signal.beats.contour import Curve
from ppgjax.signal.beats.landmarks import traced_stretches
from ppgjax.signal.heartbeats import Heartbeats

MOST_BEATS = 6  # With more, the labels overlap.
MARGIN_S = 0.2
PANELS = {
    "PPG, smoothed": ("onset", "peak", "notch", "diastolic_peak"),
    "First derivative, per s": ("u", "v", "w"),
    "Second derivative, per s²": ("a", "b", "c", "d", "e"),
}
LABELLED_BELOW = ("onset", "notch", "v", "b", "d")


def save_plot(path: Path, found: Heartbeats, fs: float, beats: pd.DataFrame, name: str, skips: Skips) -> None:
    """Draw the first beats of the stretch that has the most, on the curves in which their landmarks were found.

    `skips` holds the parts of long gaps that `found.ppg` leaves out. The times in `beats` include them.
    """
    figure = Figure(figsize=(12, 7), layout="constrained")
    start_s, _, curves = max(traced_stretches(found.ppg, fs, found.beats), key=lambda stretch: len(stretch[1]))
    start_s = skips.true_seconds(start_s, fs)
    stop_s = start_s + len(curves.pulse.values) / curves.pulse.fs
    shown = beats[beats.peak.between(start_s, stop_s)].head(MOST_BEATS)
    shown = shown[shown.onset < shown.onset.iloc[0] + MOST_BEATS * 1.5 * (shown.end - shown.onset).median()]
    panels = figure.subplots(len(PANELS), sharex=True)
    for axes, curve, (label, landmarks) in zip(panels, curves[:3], PANELS.items(), strict=True):
        _draw_curve(axes, curve, start_s, shown)
        _draw_landmarks(axes, curve, start_s, shown[list(landmarks)])
        axes.set_ylabel(label)
    panels[0].set_title(f"{name}: {len(shown)} of {len(beats)} beats", parse_math=False)
    panels[-1].set_xlabel("Time, s")
    figure.savefig(path, dpi=110)


def _draw_curve(axes: Axes, curve: Curve, start_s: float, beats: pd.DataFrame) -> None:
    seconds = start_s + np.arange(len(curve.values)) / curve.fs
    inside = (seconds > beats.onset.min() - MARGIN_S) & (seconds < beats.end.max() + MARGIN_S)
    axes.plot(seconds[inside], curve.values[inside], color="0.25", linewidth=1)
    for border in np.union1d(beats.onset, beats.end):
        axes.axvline(border, color="0.88", linewidth=1, zorder=0)
    axes.margins(x=0, y=0.15)


def _draw_landmarks(axes: Axes, curve: Curve, start_s: float, landmarks: pd.DataFrame) -> None:
    for index, name in enumerate(landmarks.columns):
        times = landmarks[name].dropna().to_numpy()
        offset = (0, -13 if name in LABELLED_BELOW else 6)
        for point in zip(times, curve.at(times - start_s), strict=True):
            axes.plot(*point, "o", color=f"C{index}", markersize=4)
            axes.annotate(
                name.replace("_", " "), point, offset, textcoords="offset points", ha="center", color=f"C{index}"
            )
