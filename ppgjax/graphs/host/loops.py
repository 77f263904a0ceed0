"""Loops that Numba compiles. It is imported when one first runs, as that takes a few tenths of a second."""

import functools
import inspect
import sys
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

PLAIN_SAMPLES = 2**14  # Python works through this many in less time than Numba takes to load.

_unregistered: list[tuple[Callable[..., Any], str]] = []
_registering = threading.Lock()


class Loop:
    """Decorates a function of arrays and numbers, which is compiled on its first call and then kept on disk.

    Numba compiles again for each new type of argument, so pass arrays that are contiguous and writable.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = inspect.unwrap(function)  # A runtime type checker may have wrapped it.
        self.samples_so_far = 0

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)

    def for_samples(self, samples: int, *arguments: Any) -> Any:
        """Run the loop, but as plain Python while this process has had too little work to repay loading Numba."""
        self.samples_so_far += samples
        if self.samples_so_far > PLAIN_SAMPLES or sys.modules.get("numba"):
            return self.compiled(*arguments)
        with np.errstate(all="ignore"):  # As when it is compiled.
            return self.function(*arguments)

    @functools.cached_property
    def compiled(self) -> Callable[..., Any]:
        import numba.extending

        with _registering:
            while _unregistered:
                function, inline = _unregistered.pop()
                numba.extending.register_jitable(inline=inline, error_model="numpy")(function)
        try:
            return numba.njit(self.function, cache=True, nogil=True, error_model="numpy")
        except RuntimeError:  # No folder can be written to, so each process compiles for itself.
            return numba.njit(self.function, nogil=True, error_model="numpy")


def helper(function: Callable[..., Any], inline: str = "never") -> Callable[..., Any]:
    """Let the loops of the same file call a function. Numba's cache would miss a change to one in another file."""
    plain = inspect.unwrap(function)
    _unregistered.append((plain, inline))
    return plain


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `helper`, but pasted into each caller, for a step so short that calling it would double its time."""
    return helper(function, "always")


def as_rows(x: np.ndarray, dtype: type) -> np.ndarray:
    """An array of shape (..., n) as the loops take it: of shape (rows, n), contiguous and writable."""
    rows: np.ndarray = np.ascontiguousarray(x, dtype).reshape(-1, x.shape[-1])
    return rows if rows.flags.writeable else rows.copy()
