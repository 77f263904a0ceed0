"""The picture of `ppgjax explain`."""

import numpy as np
import pandas as pd
import scipy.ndimage
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ppgjax.data.windows import Window
from ppgjax.evaluation.report.summary import title
from ppgjax.io.recording import Recording
from ppgjax.runs.explaining import Explanation
from ppgjax.signal.beats.landmarks import find_landmarks

COLOURS = "RdBu_r"  # Red raises the estimate, and blue lowers it.
RAISES, LOWERS = "#c0392b", "#2c6fad"
LANDMARKS = {"onset": "^", "peak": "v", "notch": "s", "diastolic_peak": "D"}
SMOOTHING = 0.01  # The SD of the Gaussian that colours are smoothed with, as a share of the window.
CONTEXT_SECONDS = 4.0  # Beats are found in this much more of the recording on each side.


def headline(explanation: Explanation, recording: Recording) -> str:
    """Say which estimate is explained, and what the attributions add up to."""
    window, unit = explanation.window, explanation.unit
    blank = "a black image" if explanation.images else "a flat line"
    return (
        f"{recording.name}, {window.start:.1f} to {window.end:.1f} s: {title(explanation.what)} is "
        f"{explanation.estimate:.4g} {unit}, against {explanation.of_blank:.4g} for {blank}"
    )


def draw(explanation: Explanation, recording: Recording) -> Figure:
    """Draw each image beside its attributions, and below them each signal above the attributions of its samples."""
    sensors, images = [name for name in ("ppg", "ecg") if name in explanation.by_sample], explanation.images
    heights = [4.2] * len(images) + [3.4 * len(sensors)]
    figure = Figure(figsize=(11, sum(heights) + 0.4), layout="constrained")
    figure.suptitle(headline(explanation, recording), parse_math=False)
    *above, below = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    for part, (name, image, found) in zip(above, images, strict=True):
        left, right = part.subplots(1, 2)
        _draw_image(left, right, name, image, found, explanation.unit)
    panels = below.subplots(2 * len(sensors), sharex=True, height_ratios=[3, 2] * len(sensors))
    for sensor, signal, bars in zip(sensors, panels[::2], panels[1::2], strict=True):
        _draw_signal(signal, bars, explanation, sensor)
    _draw_landmarks(panels[0], panels[1], explanation.window, _landmarks(recording, explanation.window))
    panels[-1].set_xlabel("Time, s. Red raises the estimate, and blue lowers it.")
    return figure


def _smoothed(values: np.ndarray) -> np.ndarray:
    """Gradients differ in sign from one pixel to the next, which hides what a region adds up to."""
    return scipy.ndimage.gaussian_filter(values, [SMOOTHING * side for side in values.shape])


def _scale(values: np.ndarray) -> Normalize:
    """Symmetric about 0, and not set by a few extreme values."""
    sizes = np.abs(values[values != 0])
    most = np.percentile(sizes, 98) if sizes.size else 1.0
    return Normalize(-most, most)


def _draw_image(shown: Axes, coloured: Axes, name: str, image: np.ndarray, found: np.ndarray, unit: str) -> None:
    pixels = image if image.shape[2] == 3 else image.mean(axis=2)
    shown.imshow((pixels - pixels.min()) / (np.ptp(pixels) or 1), cmap="gray", aspect="auto")
    shown.set_title(f"What the network is given: {name}", size="medium", parse_math=False)
    summed = _smoothed(found.sum(axis=2))
    drawn = coloured.imshow(summed, COLOURS, _scale(summed), aspect="auto")
    coloured.set_title("Attribution of each pixel, smoothed", size="medium")
    coloured.figure.colorbar(drawn, ax=coloured, label=unit, extend="both")
    for axes in (shown, coloured):
        axes.set_box_aspect(1)


def _draw_signal(signal: Axes, bars: Axes, explanation: Explanation, sensor: str) -> None:
    window, times, found = explanation.window, explanation.by_sample.time, explanation.by_sample[sensor].to_numpy()
    x = (window.smooth if sensor == "ppg" else window.signals[sensor])[: len(times)]
    signal.plot(times[: len(x)], x, color="0.3", linewidth=1, zorder=1)
    shown, colours = slice(len(x)), _smoothed(found)
    signal.scatter(times[shown], x, 18, colours[shown], cmap=COLOURS, norm=_scale(colours), ec="0.5", lw=0.3, zorder=2)
    signal.set_ylabel(sensor.upper())
    bars.bar(times, found, 1 / window.fs, color=np.where(found > 0, RAISES, LOWERS))
    bars.axhline(0, color="0.3", linewidth=0.6)
    bars.set_ylabel(f"{explanation.unit} a sample".strip())
    for axes in (signal, bars):
        axes.spines[["top", "right"]].set_visible(False)
        axes.margins(x=0.01, y=0.15)
        if len(x) < len(times):
            half = 0.5 / window.fs
            axes.axvspan(window.end - half, times.iloc[-1] + half, color="0.93", zorder=0, label="padding")


def _landmarks(recording: Recording, window: Window) -> pd.DataFrame:
    """The landmarks in and around a window, in seconds from the recording's start."""
    first = max(round((window.start - CONTEXT_SECONDS) * recording.fs), 0)
    last = min(round((window.end + CONTEXT_SECONDS) * recording.fs), len(recording))
    beats = find_landmarks(recording.samples("ppg", slice(first, last)), recording.fs)
    return beats[list(LANDMARKS)] + first / recording.fs


def _draw_landmarks(signal: Axes, bars: Axes, window: Window, landmarks: pd.DataFrame) -> None:
    times, (_, shown_until) = window.start + np.arange(len(window)) / window.fs, signal.get_xlim()
    for name, marker in LANDMARKS.items():
        at = landmarks[name][landmarks[name].between(window.start - 1 / window.fs, min(window.end, shown_until))]
        if len(at):
            heights = np.interp(at, times, window.smooth)
            signal.plot(at, heights, marker, color="black", fillstyle="none", markersize=9, label=title(name))
        for time in at:
            bars.axvline(time, color="0.8", linewidth=0.8, zorder=0)
    if signal.get_legend_handles_labels()[0]:
        signal.legend(ncols=5, frameon=False, loc="lower right", bbox_to_anchor=(1, 0.97), fontsize="small")
