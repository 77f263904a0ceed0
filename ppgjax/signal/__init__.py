"""Signal processing: arrays in, arrays out.

Throughout, `fs` is a sampling rate in Hz, a PPG points up, and its gaps are NaN.

Names load on first use, so that finding beats does not wait for JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ppgjax.signal.beats.detector import find_beats
    from ppgjax.signal.beats.landmarks import find_landmarks
    from ppgjax.signal.decomposition.modes import eemd, emd

__all__ = ["eemd", "emd", "find_beats", "find_landmarks"]

_MODULE_OF = {
    "eemd": "decomposition.modes",
    "emd": "decomposition.modes",
    "find_beats": "beats.detector",
    "find_landmarks": "beats.landmarks",
}


def __getattr__(name: str) -> Any:
    if name in _MODULE_OF:
        return getattr(importlib.import_module(f"ppgjax.signal.{_MODULE_OF[name]}"), name)
    raise AttributeError(f"module 'ppgjax.signal' has no attribute {name!r}")
