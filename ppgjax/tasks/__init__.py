"""One file for each method."""

import importlib

from ml_collections import ConfigDict

from ppgjax.errors import choose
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
}


def make_task(config: ConfigDict) -> Task:
    name = choose(TASKS, config.task.name, "task.name")
    return getattr(importlib.import_module(f"{__name__}.{config.task.name}"), name)(config)
