"""`ppgjax graph`: one window, its visibility graph and the image that VGTL-net would be given."""

import argparse
import logging
from collections.abc import Sequence
from pathlib import Path

from ppgjax.cli.options import add_reading_options, picture_file, read_file
from ppgjax.data.windows import Window, quality_flags, stretches
from ppgjax.errors import InputError, choose
from ppgjax.io.recording import Recording
from ppgjax.tasks.windows import CHANNELS, WITH_ECG, WITHOUT_ECG

log = logging.getLogger(__name__)

SAMPLE_LIMITS = (8, 1000)  # A longer window has more samples than the picture has pixels.
RATE_LIMITS_HZ = (5, 1000)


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

    from ppgjax.cli.graph_plot import draw  # Matplotlib is slow to import, and a mistake should not wait for it.

    signals = [(name, CHANNELS[name]([window])[0]) for name in channels]
    draw(window, signals, title).savefig(arguments.out, dpi="figure")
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
