"""The options that describe who was recorded."""

import argparse
import dataclasses

from ppgjax.errors import InputError
from ppgjax.io.recording import Recording

RANGES = {"age": (0, 125, "years"), "height": (40, 275, "cm"), "weight": (1, 650, "kg")}
SEXES = {"f": "F", "female": "F", "m": "M", "male": "M"}


def add_person_options(parser: argparse.ArgumentParser) -> None:
    """Add --sex, --age in years, --height in cm and --weight in kg."""
    group = parser.add_argument_group("the person", "For features, and for models that use them.")
    group.add_argument("--sex", type=str.lower, choices=SEXES, metavar="F|M")
    for name, (_, _, unit) in RANGES.items():
        group.add_argument(f"--{name}", type=float, metavar=unit.upper())


def with_person(recording: Recording, arguments: argparse.Namespace) -> Recording:
    """Label a recording with what the options say about the person."""
    labels: dict[str, float | str] = {"sex": SEXES[arguments.sex]} if arguments.sex else {}
    for name, (low, high, unit) in RANGES.items():
        if (value := getattr(arguments, name)) is not None:
            if not low <= value <= high:
                raise InputError(f"--{name} is in {unit}, from {low} to {high}, and cannot be {value:g}")
            labels[name] = value
    return dataclasses.replace(recording, labels={**recording.labels, **labels})
