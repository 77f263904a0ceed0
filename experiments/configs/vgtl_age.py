"""Age or age group from visibility graphs of single pulses (VGTL-net)."""

from ml_collections import ConfigDict

from experiments.configs.common import (
    FINE_TUNING,
    FROM_SCRATCH,
    LOWPASS_HZ,
    SMOKE,
    UNFILTERED,
    base_config,
)

TASKS = {"four_groups": {}, "two_groups": {"age.borders": (30,)}, "regression": {"age.borders": ()}}
SHORT_SCHEDULE = {"train.schedule": "cosine", "train.warmup": 0.05, "train.stop_patience": 0}
SMALL = (
    SHORT_SCHEDULE
    | FROM_SCRATCH
    | {
        "model.name": "vgg_cpu",
        "model.centre": False,
        "model.imagenet_layer": False,
        "train.learning_rate": 5e-3,
        "train.weight_decay": 0.05,
    }
)
VARIANTS = TASKS | {
    "cpu": SMALL | {"train.epochs": 8},
    "smoke": SMALL | SMOKE | UNFILTERED,
    "paper": UNFILTERED,
}


def age_config(task: str) -> ConfigDict:
    """The pulses, groups and split that the paper gives to both of its methods."""
    config = base_config()
    config.task = {"name": task, "fs": 50.0, "samples": 50}
    config.age = {"borders": (20, 30, 40)}
    config.data.validation = 0.2
    return config


def get_config() -> ConfigDict:
    """Return the experiment with the paper's sizes and schedule, and our own screens."""
    config = age_config("vgtl_age")
    config.task.update(lowpass_hz=LOWPASS_HZ, encoding="graph", penetrable=1)
    config.model = {"name": "vgg19", "weights": "imagenet", "imagenet_layer": True, "centre": True, "head": ()}
    config.train.update(epochs=100, learning_rate=3e-5, schedule="plateau", stop_patience=10)
    config.update_from_flattened_dict(FINE_TUNING)
    return config
