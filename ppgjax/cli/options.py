"""The options that several commands share, and reading a file as they say."""

import argparse
import dataclasses
import logging
import os
from pathlib import Path

import numpy as np

from ppgjax.cli.console import output_file
from ppgjax.errors import InputError
from ppgjax.io.readers import METHODS, POLARITIES, read
from ppgjax.io.recording import Recording

log = logging.getLogger(__name__)

PICTURES = (".png", ".svg", ".svgz", ".pdf", ".jpg", ".jpeg", ".webp", ".tif", ".tiff", ".eps", ".ps", ".pgf")
RANGES = {"age": (0, 125, "years"), "height": (40, 275, "cm"), "weight": (1, 650, "kg")}
SEXES = {"f": "F", "female": "F", "m": "M", "male": "M"}


def picture_file(name: str) -> Path:
    """The `type` of an option that names a picture to write."""
    if Path(name).suffix.lower() not in PICTURES:
        raise argparse.ArgumentTypeError(
            f"cannot tell a picture format from {name}; end the name in {', '.join(PICTURES)}"
        )
    return output_file(name)


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading", "Needed only where a file leaves doubt.")
    group.add_argument("--fs", type=float, metavar="HZ", help="sampling rate; overrules the file's own")
    for role, what in (("ppg", "PPG"), ("ecg", "ECG"), ("abp", "arterial pressure")):
        group.add_argument(f"--{role}", metavar="CHANNEL", help=f"name of the {what} channel, or its number from 1")
    group.add_argument("--polarity", choices=POLARITIES, default="auto", help="how the PPG is stored (default: auto)")
    group.add_argument(
        "--method", choices=METHODS, default="auto", help="how a video gives a pulse (default: auto, the clearest)"
    )


def add_person_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the person", "For features, and for models that use them.")
    group.add_argument("--sex", type=str.lower, choices=SEXES, metavar="F|M")
    for name, (_, _, unit) in RANGES.items():
        group.add_argument(f"--{name}", type=float, metavar=unit.upper())


def add_tracker_options(parser: argparse._ActionsContainer) -> None:
    text = "a reading's SD; 0 for readings from an arterial line (default: the run's, which is that of a real cuff)"
    parser.add_argument("--cuff-error", type=float, metavar="MMHG", help=text)
    text = "give the chance of a mean pressure under this (default: the run's, usually 65)"
    parser.add_argument("--hypotension-mmhg", type=float, metavar="MMHG", help=text)


def read_as_asked(path: str | os.PathLike[str], arguments: argparse.Namespace) -> Recording:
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


def with_person(recording: Recording, arguments: argparse.Namespace) -> Recording:
    labels: dict[str, float | str] = {"sex": SEXES[arguments.sex]} if arguments.sex else {}
    for name, (low, high, unit) in RANGES.items():
        if (value := getattr(arguments, name)) is not None:
            if not low <= value <= high:
                raise InputError(f"--{name} is in {unit}, from {low} to {high}, and cannot be {value:g}")
            labels[name] = value
    return dataclasses.replace(recording, labels={**recording.labels, **labels})
