"""Hypertension classes from Hilbert–Huang spectra."""

from ml_collections import ConfigDict

from experiments.configs.common import (
    ARTERIAL_LINE,
    FINE_TUNING,
    FROM_SCRATCH,
    SMOKE,
    UNSCREENED,
    base_config,
    extremes_within,
)

EXTREMES = extremes_within((60.0, 240.0), (30.0, 140.0))
SMALL = FROM_SCRATCH | {
    "task.trials": 16,
    "image.size": 48,
    "image.crop": 0.04,
    "model.name": "vgg_cpu",
    "model.centre": False,
    "train.learning_rate": 3e-3,
    "train.schedule": "cosine",
    "train.warmup": 0.05,
}
# About the smallest image that the paper's networks take. It ends where the filter does.
SMALL_IMAGE = {"image.size": 64, "image.max_hz": 8.0, "image.crop": 0.0, "image.roll": True, "train.average": 0.25}
# These two follow `cpu`. The ResNet is fine-tuned from ImageNet's weights for 25 epochs, as in the paper.
RESNET = {
    **SMALL_IMAGE,
    **FINE_TUNING,
    "task.trials": 100,
    "model.name": "resnet18",
    "model.weights": "imagenet",
    "model.centre": True,
    "train.epochs": 25,
    "train.warmup": 0.05,
}
ALEXNET = {
    **SMALL_IMAGE,
    "model.name": "alexnet",
    "train.epochs": 32,
    "train.batch_size": 64,
    "train.learning_rate": 2e-4,
    "train.clip_norm": 1.0,
}
TRIALS = {
    "nt_vs_ht": ("NT", "HT"),
    "nt_vs_pht": ("NT", "PHT"),
    "nt_pht_vs_ht": ("NT+PHT", "HT"),
    "ht_vs_pht": ("PHT", "HT"),
    "ht_pht_vs_nt": ("NT", "PHT+HT"),
    "three_classes": ("NT", "PHT", "HT"),
}
VARIANTS = {
    "cpu": SMALL | {"train.epochs": 12, "task.windows_per_record": 150},
    "paper": EXTREMES | UNSCREENED,
    "resnet": RESNET,
    "alexnet": ALEXNET,
    "smoke": SMALL | EXTREMES | SMOKE,
    "ppg": {"image.channels": "ppg"},
    "ppg_plus": {"image.channels": "ppg_plus"},
    **{name: {"classes": classes} for name, classes in TRIALS.items()},
}


def get_config() -> ConfigDict:
    """Return the experiment with the paper's sizes and schedule, and our own screens."""
    config = base_config()
    config.task = {
        "name": "hht_hypertension",
        "fs": 125.0,
        "samples": 625,
        "band_limits": (0.4, 8.0),
        "trials": 100,
        "noise": 0.2,
        "sifts": 10,
        "modes": 7,
        "seed": 0,
        "mode_limits": (0.5, 13.0),
        **ARTERIAL_LINE,
        "pulse_pressure_limits": (10.0, 160.0),
    }
    config.classes = TRIALS["nt_vs_ht"]
    config.image = {"channels": "ppg_plus", "size": 224, "max_hz": 13.0, "crop": 0.1, "flip": True, "roll": False}
    config.model = {"name": "alexnet", "weights": "imagenet", "centre": True, "head": ()}
    config.data.test = 0.3
    config.train.update(epochs=25, batch_size=32, learning_rate=1e-3)
    config.update_from_flattened_dict(FINE_TUNING)
    return config
