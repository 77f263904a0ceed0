"""The one exception for mistakes that a user can mend."""

from collections.abc import Mapping
from typing import TypeVar

T = TypeVar("T")


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and the remedy."""


def choose(options: Mapping[str, T], name: str, what: str) -> T:
    """Look a name up, and raise InputError with the known names if it is not there.

    >>> choose({"mae": 1, "mse": 2}, "mse", "loss")
    2
    """
    if name not in options:
        raise InputError(f"unknown {what} {name!r}; choose from {', '.join(options)}")
    return options[name]
