"""Numba's settings for the loops behind `ppgjax.vg`."""

import inspect
from collections.abc import Callable
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function on its first call, and keep the machine code on disk."""
    plain = inspect.unwrap(function)  # A runtime type checker may have wrapped it.
    return numba.njit(plain, cache=True, nogil=True, error_model="numpy")


def inlined(function: Callable[..., Any]) -> Any:
    """As `compiled`, but pasted into each caller, for a step so short that calling it would double its time."""
    return numba.njit(inspect.unwrap(function), inline="always", error_model="numpy")
