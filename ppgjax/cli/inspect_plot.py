"""The picture of `ppgjax inspect --plot`."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ppgjax.io.recording import Recording
from ppgjax.signal.filters import runs

CLOSE_UP_SECONDS = 8.0
MOST_COLUMNS = 2000  # Of the overview: more than the picture has pixels.
COLOURS = {"gap": "0.6", "flat": "C0", "clipped": "C1", "pulseless": "C3"}


def save_plot(path: Path, recording: Recording, spans: np.ndarray, flags: np.ndarray) -> None:
    """Draw each channel in full, with the refused windows shaded, beside a few good seconds. The cuff goes below."""
    (signals, skips), fs = recording.stored, recording.fs
    rows = len(signals) + bool(len(recording.cuff_rows))
    figure = Figure(figsize=(12, 1 + 2 * rows), layout="constrained")
    panels = figure.subplots(rows, 2, sharex="col", squeeze=False, width_ratios=[2, 1])
    near = _close_up(recording, spans, flags)
    for (whole, part), (channel, x) in zip(panels, signals.items(), strict=False):
        samples, values = _outline(x)
        whole.plot(skips.true(samples) / fs, values, color="0.25", linewidth=0.5)
        part.plot(skips.true(near) / fs, x[near], color="0.25", linewidth=1)
        whole.set_ylabel("ABP, mmHg" if channel == "abp" else channel.upper())
    if len(recording.cuff_rows):
        _draw_cuff(panels[-1, 0], recording.cuff_rows)
        panels[-1, 1].set_visible(False)
    _shade(panels[0, 0], skips.true(spans) / fs, flags)
    turned = ", turned over" if recording.inverted else ""
    panels[0, 0].set_title(f"{recording.name}, {recording.fs:g} Hz{turned}", loc="left", parse_math=False)
    panels[-1, 0].set(xlabel="Time, s", xlim=(0, recording.seconds))
    panels[len(signals) - 1, 1].set_xlabel("Time, s")
    panels[len(signals) - 1, 1].tick_params(labelbottom=True)
    figure.savefig(path, dpi=100)


def _draw_cuff(axes: Axes, readings: np.ndarray) -> None:
    """As on an anaesthetic chart: SBP points down, DBP points up, and the mean is a dot."""
    times, sbp, dbp, mean = readings.T
    axes.vlines(times, dbp, sbp, color="0.75", linewidth=1)
    for pressures, marker in ((sbp, "v"), (dbp, "^"), (mean, ".")):
        axes.plot(times, pressures, marker, color="0.25", markersize=4)
    axes.set_ylabel("Cuff, mmHg")


def _outline(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Places and values to draw. For a long signal, the extremes of each column of pixels are enough."""
    firsts = np.arange(0, len(x), len(x) // MOST_COLUMNS + 1)
    extremes = np.column_stack([np.fmin.reduceat(x, firsts), np.fmax.reduceat(x, firsts)])
    return (np.repeat(firsts, 2), extremes.ravel()) if len(x) > 5 * MOST_COLUMNS else (np.arange(len(x)), x)


def _close_up(recording: Recording, spans: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """The samples in the middle of the longest good stretch."""
    first, last = max(runs(flags == "ok").tolist(), key=lambda run: run[1] - run[0], default=(0, len(spans)))
    size = round(CLOSE_UP_SECONDS * recording.fs)
    start = max(0, (spans[first, 0] + spans[last - 1, 1] - size) // 2)
    return np.arange(start, min(start + size, spans[-1, 1]))


def _shade(axes: Axes, seconds: np.ndarray, flags: np.ndarray) -> None:
    for flag, colour in COLOURS.items():
        if bars := [(seconds[a, 0], seconds[b - 1, 1] - seconds[a, 0]) for a, b in runs(flags == flag)]:
            axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform(), fc=colour, alpha=0.3, label=flag)
    if np.any(flags != "ok"):
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=len(COLOURS), frameon=False, borderaxespad=0)
