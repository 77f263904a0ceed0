"""The methods, one file each.

A method is a `Task` (base.py). None inherits from another. Each calls the shared functions that it needs: windows.py
and pulses.py cut, screening.py drops bad windows, labels.py labels, pairs.py pairs, encodings.py makes the network's
input, augmentation.py distorts it, and targets.py says what is estimated.
"""

import importlib
from typing import Any

from ml_collections import ConfigDict

from ppgjax.completion import complete
from ppgjax.errors import InputError
from ppgjax.registry import look_up
from ppgjax.tasks.base import Task

# A task's class lies in the module of its name, which is imported only when it is used.
TASKS = {
    "vgtl_bp": "VgtlBp",
    "vgtl_bp_concat": "VgtlBpConcat",
    "vgtl_age": "VgtlAge",
    "dallolio_age": "DallolioAge",
    "hht_hypertension": "HhtHypertension",
    "apg_lstm": "ApgLstm",
    "ppg2abp": "Ppg2Abp",
    "features_bp": "FeaturesBp",
    "resnet_bp": "ResnetBp",
    "change_bp": "ChangeBp",
    "track_bp": "TrackBp",
    "pretrain": "Pretrain",
}


def task_class(name: str) -> Any:
    """Find a task's class."""
    found = look_up(TASKS, name, "task.name")
    if isinstance(found, str):
        found = getattr(
            importlib.import_module(
                f"ppgjax.methods.{name}" + ".task" * (name in ("track_bp", "ppg2abp", "features_bp"))
            ),
            found,
        )
    if not (isinstance(found, type) and issubclass(found, Task)):
        raise InputError(f"task.name must name a subclass of ppgjax.Task, and {name} is none")
    if found.__abstractmethods__:
        raise InputError(
            f"the task {name} lacks {', '.join(sorted(found.__abstractmethods__))}; write all five methods"
        )
    return found


def make_task(config: ConfigDict, base_models: Any = None) -> Any:
    """Build the task that a config names.

    `config` is the whole config. If it has not been resolved, the task gets a completed copy.
    """
    kind, config = task_class(config.task.name), complete(config)
    return kind(config, base_models) if base_models else kind(config)
