"""Age or age group from demodulated pulses (Dall'Olio et al.), the comparison for vgtl_age."""

from ml_collections import ConfigDict

from experiments.configs.common import SMOKE
from experiments.configs.vgtl_age import SHORT_SCHEDULE, TASKS, age_config

VARIANTS = TASKS | {
    "cpu": SHORT_SCHEDULE | {"train.epochs": 12},
    "paper": {},
    "smoke": {field: value for field, value in SMOKE.items() if not field.startswith("model.")},
}


def get_config() -> ConfigDict:
    """Return the experiment with the paper's sizes and schedule. `VARIANTS` has smaller ones."""
    config = age_config("dallolio_age")
    config.task.average_seconds = 1.0
    config.model = {"name": "", "depth": 12, "width": 50}
    config.train.update(epochs=280, optimizer="nadam", learning_rate=2e-3)
    return config
