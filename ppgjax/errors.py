"""The one exception for mistakes that a user can mend."""

import contextlib
from collections.abc import Iterator, Mapping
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


def first_line(error: Exception) -> str:
    """As much of a library's error as fits in one of our messages."""
    return str(error).partition("\n")[0][:160]


@contextlib.contextmanager
def naming_damage(file: object, remedy: str = "copy the run again") -> Iterator[None]:
    """Turn a failure to read one of a run's stored files into an InputError. Each library raises errors of its own."""
    try:
        yield
    except (InputError, PermissionError):
        raise
    except FileNotFoundError:
        raise InputError(f"{file} is missing; {remedy}") from None
    except Exception as error:
        raise InputError(f"{file} is damaged ({type(error).__name__}: {first_line(error)}); {remedy}") from None
