"""Blood pressure from the raw signals of vgtl_bp's windows, by a 1D ResNet."""

from typing import Any

from ml_collections import ConfigDict

from experiments.configs import vgtl_bp
from experiments.configs.common import (
    FROM_SCRATCH,
    SMOKE,
    UNFILTERED,
)

SMALL = vgtl_bp.CAPPED | {"model.widths": (32, 48, 64, 96), "model.head": (64,), "train.epochs": 4}
VARIANTS: dict[str, dict[str, Any]] = {
    "cpu": SMALL | vgtl_bp.FOR_UNSEEN_SUBJECTS | vgtl_bp.HALF_RATE | {"train.optimizer": "muon", "train.epochs": 6},
    "smoke": {"model.widths": (8, 8), "model.head": (8,)}
    | UNFILTERED
    | {field: value for field, value in SMOKE.items() if not field.startswith("model.")},
    "unscaled": {"model.standardise": False},
    **vgtl_bp.CHANNELS,
}


def get_config() -> ConfigDict:
    """Return the experiment at full size, for an accelerator. `VARIANTS` has smaller ones."""
    config = vgtl_bp.get_config()
    config.task.name = "resnet_bp"
    del config.task["encoding"], config.task["penetrable"]
    config.augment = {"shift": 0, "stretch": 0.0, "noise": 0.0}
    config.model = {
        "name": "",
        "weights": "none",
        "widths": (64, 128, 256, 512),
        "head": (256,),
        "members": 1,
        "standardise": True,
    }
    config.train.update(
        epochs=30,
        batch_size=64,
        accumulate=1,
        learning_rate=3e-3,
        weight_decay=0.05,
        clip_norm=1.0,
        schedule="cosine",
        warmup=0.05,
        stop_patience=0,
    )
    config.update_from_flattened_dict(FROM_SCRATCH)
    return config
