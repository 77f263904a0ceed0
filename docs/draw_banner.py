"""Draw the README's picture of a simulated PPG becoming a graph image: python docs/draw_banner.py"""

from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from PIL import Image
from scipy import signal

from ppgjax import vg
from ppgjax.data.simulator import simulate

PICTURE = Path(__file__).parent / "images" / "banner.png"
WINDOW = slice(250, 474)  # 224 samples, away from the ends that the filter disturbs.
LOWPASS_HZ = 8
COLOURS = 64


def draw(ppg: np.ndarray) -> Figure:
    """The lines of sight, their matrix, and the image that `vgtl_bp:cpu` makes of a window."""
    graphs = np.asarray(vg.adjacency(np.array([ppg, -ppg, np.gradient(ppg)])))
    figure = Figure(figsize=(10, 2.6), dpi=110, layout="constrained")
    pulse, matrix, image = figure.subplots(1, 3, width_ratios=(2.2, 1, 1))

    points = np.column_stack([np.arange(len(ppg)), ppg])
    edges = np.argwhere(np.triu(graphs[0]))
    pulse.add_collection(LineCollection(list(points[edges]), color="#4c78a8", linewidth=0.5, alpha=0.15))
    pulse.plot(ppg, color="0.15")
    pulse.margins(x=0.01)
    pulse.set_title("1. Join the samples that see each other")
    matrix.imshow(graphs[0], cmap="gray")
    matrix.set_title("2. The graph's matrix")
    image.imshow(np.asarray(vg.rgb(*graphs)))
    image.set_title("3. Three graphs as RGB")
    for axes in figure.axes:
        axes.set_axis_off()
    return figure


if __name__ == "__main__":
    recording = simulate(seed=0, index=0, seconds=8.0)
    lowpass = signal.butter(4, LOWPASS_HZ, fs=recording.fs, output="sos")
    canvas = FigureCanvasAgg(draw(signal.sosfiltfilt(lowpass, recording.signals["ppg"])[WINDOW]))
    pixels, size = canvas.print_to_buffer()
    Image.frombytes("RGBA", size, pixels).convert("RGB").quantize(COLOURS).save(PICTURE, optimize=True)
