"""Blood pressure from visibility graphs (VGTL-net)."""

from typing import Any

from ml_collections import ConfigDict

from experiments.configs.common import (
    ARTERIAL_LINE,
    FINE_TUNING,
    FROM_SCRATCH,
    LOWPASS_HZ,
    SMOKE,
    UNFILTERED,
    UNSCREENED,
    base_config,
    extremes_within,
)

SMALL = FROM_SCRATCH | {
    "model.name": "cnn_cpu",
    "model.head": (256, 128),
    "augment.shift": 16,
    "train.batch_size": 32,
    "train.accumulate": 1,
    "train.learning_rate": 2e-3,
    "train.weight_decay": 0.05,
    "train.clip_norm": 1.0,
    "train.schedule": "cosine",
    "train.warmup": 0.05,
    "train.stop_patience": 0,
}
CHANNELS: dict[str, dict[str, Any]] = {
    "ppg_only": {"task.channels": ("ppg", "inverted", "dppg")},
    "with_ecg": {"task.channels": ("ppg", "ecg", "dppg")},
}
PAPER = UNFILTERED | UNSCREENED | extremes_within((80.0, 200.0), (40.0, 120.0)) | {"task.screen": "paper"}
# Hours of one person teach little more than minutes spread over them. No record of UCI or CinC has this many windows.
CAPPED = {"task.windows_per_record": 600}
# What helps on unseen people. A fifth of them validate, since an interval takes nine.
FOR_UNSEEN_SUBJECTS = CHANNELS["ppg_only"] | {
    "data.validation": 0.2,
    "pooling.seconds": 30.0,
    "train.average": 0.25,
    "train.shrink": True,
}
HALF_RATE = {"task.fs": 62.5, "task.samples": 112, "augment.shift": 8}  # An image then has a quarter of the pixels.
CONVNEXT = SMALL | {"model.name": "convnextv2_bn_cpu", "train.optimizer": "muon", "train.learning_rate": 4e-3}
VARIANTS: dict[str, dict[str, Any]] = {
    "cpu": CONVNEXT | FOR_UNSEEN_SUBJECTS | CAPPED | {"train.epochs": 3},
    "half_rate": HALF_RATE | {"train.epochs": 4},
    "paper": PAPER,
    "paper_cpu": CONVNEXT
    | PAPER
    | CHANNELS["with_ecg"]
    | {"data.split": "example", "train.epochs": 24, "train.batch_size": 64, "augment.shift": 32},
    "demo": SMALL | CHANNELS["ppg_only"] | {"model.name": "convnextv2_bn_cpu", "train.epochs": 2, "data.seconds": 20.0},
    "smoke": SMALL | SMOKE | UNFILTERED,
    **CHANNELS,
}


def get_config() -> ConfigDict:
    """Return the experiment with the paper's sizes and schedule, and our own screens."""
    config = base_config()
    config.task = {
        "name": "vgtl_bp",
        "fs": 125.0,
        "samples": 224,
        "channels": (),
        "encoding": "graph",
        "penetrable": 1,
        "lowpass_hz": LOWPASS_HZ,
        "targets": ("sbp", "dbp"),
        "classes": (),
        "screen": "quality",
        **ARTERIAL_LINE,
        "entropy_limits": (0.03, 0.8),
        "entropy_seconds": 8.0,
        "entropy_hz": 62.5,
        "longest_plateau": 5,
    }
    config.augment = {"shift": 0}
    config.model = {"name": "convnextv2_tiny", "weights": "imagenet", "centre": True, "head": (1024, 512)}
    config.train.update(
        epochs=100, batch_size=32, accumulate=2, learning_rate=3e-4, schedule="plateau", stop_patience=10
    )
    config.update_from_flattened_dict(FINE_TUNING)
    return config
