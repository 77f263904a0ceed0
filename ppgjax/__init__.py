"""Learning from the photoplethysmogram in JAX.

Names load on first use, so that reading a file does not wait for JAX.
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ppgjax import signal, vg
    from ppgjax.data.download.sets import download
    from ppgjax.data.sources.base import Source
    from ppgjax.data.windows import Window
    from ppgjax.errors import InputError
    from ppgjax.io.readers import read
    from ppgjax.io.recording import Recording
    from ppgjax.runs.calibration import Reading
    from ppgjax.runs.dataset import dataset
    from ppgjax.runs.evaluating import evaluate
    from ppgjax.runs.experiment import train
    from ppgjax.runs.profiles import Profile
    from ppgjax.runs.run import load
    from ppgjax.tasks.base import Task
    from ppgjax.tasks.targets import Category, Number

# Or `etils.epath` would reach buckets through TensorFlow where that is installed, as on Colab, and not gcsfs.
os.environ.setdefault("EPATH_USE_TF", "false")

__all__ = ["Category", "InputError", "Number", "Profile", "Reading", "Recording", "Source", "Task", "Window"]
__all__ += ["dataset", "download", "evaluate", "load", "read", "signal", "train", "vg"]

_HOMES = {
    "Category": "tasks.targets",
    "InputError": "errors",
    "Number": "tasks.targets",
    "Profile": "runs.profiles",
    "Reading": "runs.calibration",
    "Recording": "io.recording",
    "Source": "data.sources.base",
    "Task": "tasks.base",
    "Window": "data.windows",
    "dataset": "runs.dataset",
    "download": "data.download.sets",
    "evaluate": "runs.evaluating",
    "load": "runs.run",
    "read": "io.readers",
    "train": "runs.experiment",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"ppgjax.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"ppgjax.{name}")
    raise AttributeError(f"module 'ppgjax' has no attribute {name!r}")
