"""The options that every command takes for reading a recording."""

import argparse
import logging
import os

import numpy as np

from ppgjax.io.readers import POLARITIES, read
from ppgjax.io.readers.video import METHODS
from ppgjax.io.recording import Recording

log = logging.getLogger(__name__)


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that `ppgjax.read` takes: --fs, --ppg, --ecg, --abp, --polarity and --method."""
    group = parser.add_argument_group("reading", "Needed only where a file leaves doubt.")
    group.add_argument("--fs", type=float, metavar="HZ", help="sampling rate; overrules the file's own")
    for role, what in (("ppg", "PPG"), ("ecg", "ECG"), ("abp", "arterial pressure")):
        group.add_argument(f"--{role}", metavar="CHANNEL", help=f"name of the {what} channel, or its number from 1")
    group.add_argument("--polarity", choices=POLARITIES, default="auto", help="how the PPG is stored (default: auto)")
    group.add_argument(
        "--method", choices=METHODS, default="auto", help="how a video gives a pulse (default: auto, the clearest)"
    )


def read_as_asked(path: str | os.PathLike[str], arguments: argparse.Namespace) -> Recording:
    """Read a file as the options say."""
    options = {name: getattr(arguments, name) for name in ("fs", "ppg", "ecg", "abp", "polarity", "method")}
    return read(path, **options)


def read_file(path: str | os.PathLike[str], arguments: argparse.Namespace) -> Recording:
    """Read a file as `read_as_asked` does, and log whether its PPG was turned over or has gaps."""
    recording = read_as_asked(path, arguments)
    if recording.inverted and arguments.polarity == "auto":
        log.warning("%s: The PPG is upside down and was turned over; --polarity upright keeps it.", recording.name)
    if missing := np.isnan(recording.stored.signals["ppg"]).sum() + recording.stored.skips.total:
        log.info("%s: Gaps take %.3g s of %.1f s.", recording.name, missing / recording.fs, recording.seconds)
    return recording
