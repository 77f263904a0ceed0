"""Numba's settings for the loops behind `ppgjax.vg`."""

import inspect
from collections.abc import Callable
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function on its first call, and keep the machine code on disk.

    Args:
        function: Loops over NumPy arrays. Division by zero gives infinity, as in NumPy.

    Returns:
        The compiled function, which other compiled functions may call.
    """
    plain = inspect.unwrap(function)  # A runtime type checker may have wrapped it.
    return numba.njit(plain, cache=True, nogil=True, error_model="numpy")


def inlined(function: Callable[..., Any]) -> Any:
    """As `compiled`, but pasted into each caller, for a step so short that calling it would double its time.

    Args:
        function: A step of an inner loop.

    Returns:
        The function, for compiled functions to call.
    """
    return numba.njit(inspect.unwrap(function), inline="always", error_model="numpy")
