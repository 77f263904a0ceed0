"""Blood pressure between cuff readings, from the readings so far and the pulse's change since."""

from typing import Any

from ml_collections import ConfigDict

from experiments.configs.common import FINE_TUNING, FROM_SCRATCH, base_config

CPU = FROM_SCRATCH | {"tracking.network": False}
SIMULATED = CPU | {
    "data.subjects": 24,
    "tracking.every_limits": (1.0, 20.0),
    "tracking.kept_readings": 8,
    "tracking.epoch_steps": 100,
    "train.epochs": 1,
    "train.batch_size": 16,
    "train.learning_rate": 0.02,
}
VARIANTS: dict[str, dict[str, Any]] = {
    "cpu": CPU,
    "graph": FROM_SCRATCH
    | {
        "tracking.network": True,
        "tracking.shape": False,
        "tracking.image_step": 2,
        "model.name": "convnextv2_bn_cpu",
        "pairs.epochs": 2,
        "pairs.batch_size": 32,
        "pairs.optimizer": "muon",
        "pairs.learning_rate": 4e-3,
        "pairs.warmup": 0.05,
        "pairs.weight_decay": 0.05,
        "pairs.clip_norm": 1.0,
        # The network has learnt from the training people, so only the others show how wide the intervals must be.
        "data.validation": 0.25,
    },
    "demo": SIMULATED
    | {
        "data.seconds": 480.0,
        "data.test": 0.4,
        "tracking.episodes": 2400,
        "tracking.score_minutes": 5.0,
        "tracking.cuff_error": 3.0,  # In eight minutes the pressure moves by less than a usual cuff errs.
    },
    # Windows of 8 s fit between the joins in UCI's records.
    "smoke": SIMULATED
    | {"task.seconds": 8.0, "data.seconds": 300.0, "data.max_examples": 888, "tracking.episodes": 1600},
}


def get_config() -> ConfigDict:
    """The beat's measured shape and a ConvNeXt on its graphs, sized for all of VitalDB on an accelerator."""
    config = base_config()
    config.data.update(subjects=40, seconds=3600.0, drift=15.0)
    config.task = {
        "name": "track_bp",
        "fs": 100.0,
        "seconds": 10.0,
        "memory_seconds": 30.0,
        "encoding": "graph",
        "penetrable": 1,
        "samples": 128,
        "labels": "beats",
        "arterial_screen": True,
        "windows_per_record": 0,
    }
    config.tracking = {
        "readings": "line",
        "cuff_error": 5.0,
        "score_minutes": 30.0,
        "hypotension_mmhg": 65.0,
        "sensitivity": 0.8,
        "model": "",
        "features": "",
        "kept_readings": 16,
        "episodes": 16000,
        "epoch_steps": 250,
        "every_limits": (2.0, 240.0),
        "penalty": 1.0,
        "folds": 4,
        "shape": True,
        "timing": True,
        "network": True,
        "image_step": 1,
        "network_only": False,
    }
    config.model = {"name": "convnextv2_atto", "weights": "imagenet", "centre": True, "head": ()}
    config.pairs = {
        "epochs": 4,
        "batch_size": 128,
        "optimizer": "adam",
        "learning_rate": 5e-4,
        "schedule": "cosine",
        "warmup": 0.02,
        "weight_decay": 0.0,
        "clip_norm": 0.0,
    }
    config.update_from_flattened_dict(FINE_TUNING)
    config.train.update(epochs=3, batch_size=64, learning_rate=6e-3, average=0.5)
    return config
