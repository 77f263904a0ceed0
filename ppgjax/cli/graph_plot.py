"""The picture of `ppgjax graph`."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from ppgjax import vg
from ppgjax.data.windows import Window

EDGE, MARKED = "#4c78a8", "#e4572e"
NAMES = {"ppg": "PPG", "ecg": "ECG", "inverted": "inverted PPG", "dppg": "PPG's slope"}


def draw(window: Window, channels: Sequence[tuple[str, np.ndarray]], title: str) -> Figure:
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
