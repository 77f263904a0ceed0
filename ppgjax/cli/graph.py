"""`ppgjax graph`: one window, its visibility graph and the image that VGTL-net would be given."""

import argparse
import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from ppgjax import vg
from ppgjax.cli.options import add_reading_options, picture_file, read_file
from ppgjax.data.windows import Window, quality_flags, stretches
from ppgjax.errors import InputError, choose
from ppgjax.io.recording import Recording
from ppgjax.tasks.windows import CHANNELS, WITH_ECG, WITHOUT_ECG

log = logging.getLogger(__name__)

SAMPLE_LIMITS = (8, 1000)  # A longer window has more samples than the picture has pixels.
RATE_LIMITS_HZ = (5, 1000)
EDGE, MARKED = "#4c78a8", "#e4572e"
NAMES = {"ppg": "PPG", "ecg": "ECG", "inverted": "inverted PPG", "dppg": "PPG's slope"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a recording with a PPG")
    parser.add_argument("--out", type=picture_file, required=True, metavar="PICTURE.png", help="or .svg or .pdf")
    parser.add_argument("--start", type=float, metavar="SECONDS", help="default: the first window with a pulse")
    parser.add_argument("--samples", type=int, default=224, metavar="N", help="window length (default: %(default)s)")
    parser.add_argument("--rate", type=float, default=125, metavar="HZ", help="resample to this (default: %(default)s)")
    parser.add_argument(
        "--channels",
        type=lambda names: [name.strip().lower() for name in names.split(",")],
        metavar="R,G,B",
        help=f"the image's channels (default: {','.join(WITH_ECG)}, or {','.join(WITHOUT_ECG)} without an ECG)",
    )
    add_reading_options(parser)


def run(arguments: argparse.Namespace) -> None:
    _check(arguments)
    recording = read_file(arguments.file, arguments)
    channels = arguments.channels or (WITH_ECG if "ecg" in recording.signals else WITHOUT_ECG)
    windows = _windows(recording, channels, arguments)
    flags = quality_flags(recording, windows)
    chosen = flags.index("ok") if "ok" in flags else 0
    window = windows[chosen]
    title = f"{recording.name}, {window.start:.2f} to {window.end:.2f} s: {len(window)} samples at {window.fs:g} Hz"
    if flags[chosen] != "ok":
        log.warning("%s: The window drawn is %s; see `ppgjax inspect --plot`.", recording.name, flags[chosen])
    signals = [(name, CHANNELS[name]([window])[0]) for name in channels]
    _figure(window, signals, title).savefig(arguments.out, dpi="figure")
    log.info("Drew %s", title)


def _check(arguments: argparse.Namespace) -> None:
    for option, (low, high) in {"samples": SAMPLE_LIMITS, "rate": RATE_LIMITS_HZ}.items():
        if not low <= getattr(arguments, option) <= high:
            raise InputError(f"--{option} is {getattr(arguments, option):g}; give a number from {low} to {high}")
    for name in arguments.channels or ():
        choose(CHANNELS, name, "name in --channels")
    if len(arguments.channels or WITH_ECG) != 3:
        raise InputError(f"--channels takes three names, for red, green and blue, such as {','.join(WITHOUT_ECG)}")


def _windows(recording: Recording, channels: Sequence[str], arguments: argparse.Namespace) -> list[Window]:
    """The window at --start, or else all that training would cut."""
    start, samples = arguments.start, arguments.samples
    if start is not None and not 0 <= start < recording.seconds:
        raise InputError(f"{recording.name} lasts {recording.seconds:.1f} s; give a --start within it, not {start:g}")
    whole = stretches(recording, ("ppg", "ecg") if "ecg" in channels else ("ppg",), float(arguments.rate))
    if start is not None:
        firsts = ((stretch, round((start - stretch.start) * stretch.fs)) for stretch in whole)
        whole = (stretch.part(first, first + samples) for stretch, first in firsts if first >= 0)
    windows = [window for stretch in whole for window in stretch.tile(samples)]
    if not windows:
        where, remedy = ("", "") if start is None else (f" from {start:g} s on", ", or another --start")
        remedy += f", or leave the ECG out with --channels {','.join(WITHOUT_ECG)}" if "ecg" in channels else ""
        seconds = samples / arguments.rate
        raise InputError(f"{recording.name} has no {seconds:.3g} s without a gap{where}; try fewer --samples{remedy}")
    return windows


def _figure(window: Window, channels: Sequence[tuple[str, np.ndarray]], title: str) -> Figure:
    """Draw the PPG's graph in three ways, marking the sample that sees most, and the image of three signals."""
    ppg = window.signals["ppg"]
    graph, *planes = np.asarray(vg.adjacency(np.array([ppg, *(x for _, x in channels)])))
    viewer = int(graph.sum(axis=1).argmax())
    figure = Figure(figsize=(11, 7), dpi=100, layout="constrained")
    figure.suptitle(title, parse_math=False)
    signal, ring, matrix, image = figure.subplot_mosaic("sss;rmi", height_ratios=(2, 3)).values()
    _draw_signal(signal, window.start + np.arange(len(ppg)) / window.fs, ppg, graph, viewer)
    _draw_ring(ring, graph, viewer)
    _draw_matrix(matrix, graph, viewer)
    image.imshow(np.asarray(vg.rgb(*planes)))
    image.set_title("Red {}, green {}, blue {}".format(*(NAMES.get(name, name) for name, _ in channels)), size="medium")
    image.set_xlabel("Sample")
    return figure


def _draw_signal(axes: Axes, seconds: np.ndarray, ppg: np.ndarray, graph: np.ndarray, viewer: int) -> None:
    _draw_edges(axes, np.column_stack([seconds, ppg]), graph, viewer)
    axes.plot(seconds, ppg, color="0.15", linewidth=1.2)
    axes.set_title(f"Lines of sight; the marked sample sees {graph[viewer].sum()} others", size="medium")
    axes.set(xlabel="Time, s", ylabel="PPG")
    axes.margins(x=0.01)
    axes.spines[["top", "right"]].set_visible(False)


def _draw_ring(axes: Axes, graph: np.ndarray, viewer: int) -> None:
    angles = 2 * np.pi * np.arange(len(graph)) / len(graph)
    points = np.column_stack([np.sin(angles), np.cos(angles)])
    _draw_edges(axes, points, graph, viewer)
    axes.plot(*points.T, ".", color="0.15", markersize=2)
    axes.set_title(f"Graph of {graph.sum() // 2:,} edges, clockwise from the top", size="medium")
    axes.set_aspect("equal")
    axes.set_axis_off()


def _draw_matrix(axes: Axes, graph: np.ndarray, viewer: int) -> None:
    pixels = np.repeat(graph[..., None], 3, axis=-1).astype(float)
    pixels[viewer, graph[viewer]] = pixels[graph[viewer], viewer] = to_rgb(MARKED)
    axes.imshow(pixels)
    axes.set_title("Adjacency matrix", size="medium")
    axes.set_xlabel("Sample")


def _draw_edges(axes: Axes, points: np.ndarray, graph: np.ndarray, viewer: int) -> None:
    edges = np.argwhere(np.triu(graph))
    faint = float(np.clip(400 / len(edges), 0.02, 0.6))  # Or thousands of lines would merge into a blot.
    axes.add_collection(LineCollection(list(points[edges]), color=EDGE, linewidth=0.6, alpha=faint, rasterized=True))
    own = edges[(edges == viewer).any(axis=1)]
    axes.add_collection(LineCollection(list(points[own]), color=MARKED, linewidth=0.5, alpha=0.8))
    axes.plot(*points[viewer], "o", color=MARKED, markersize=5, zorder=3)
