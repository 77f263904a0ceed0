"""The arterial pressure waveform from the PPG, by two U-Nets (PPG2ABP)."""

from ml_collections import ConfigDict

from experiments.configs.common import (
    ARTERIAL_LINE,
    SMOKE,
    UNSCREENED,
    base_config,
    extremes_within,
)

EXTREMES = extremes_within((60.0, 220.0), (30.0, 170.0))
SMALL = {
    "task.fs": 62.5,
    "train.batch_size": 16,
    "train.accumulate": 1,
    "train.learning_rate": 4e-3,
    "train.schedule": "cosine",
    "train.warmup": 0.05,
}
VARIANTS = {
    "cpu": SMALL
    | {
        "model.unet": (8, 12, 24, 32, 48, 64),
        "model.supervision": (1.0, 0.9, 0.8, 0.7, 0.6, 0.5),
        "model.extremes": 1.0,
        "task.windows_per_record": 150,
        "thinning.capacity": 0.0,
        "train.batch_size": 32,
        "train.optimizer": "muon",
        "train.learning_rate": 6e-3,
        "train.weight_decay": 0.05,
        "model.multiresunet": (3, 4, 6, 8, 16),
        "train.epochs": 2,
        "approximation.epoch_factor": 20,
    },
    "paper": EXTREMES | UNSCREENED,
    "smoke": SMALL
    | EXTREMES
    | {"model.unet": (4, 8), "model.multiresunet": (3,)}
    | {name: value for name, value in SMOKE.items() if name != "model.weights"},
}


def get_config() -> ConfigDict:
    """Return the experiment with the paper's sizes and schedule, and our own screens."""
    config = base_config()
    config.task = {
        "name": "ppg2abp",
        "fs": 125.0,
        "seconds": 10.0,
        "wavelet": "db8",
        "levels": 10,
        "longest_delay": 1.2,
        "align": "record",
        **ARTERIAL_LINE,
        "labels": "extremes",  # It reads the pressures off the waveform that it draws.
        "least_pulse_pressure": 10.0,
    }
    config.thinning = {"bin_mmhg": 1.0, "capacity": 1.0}
    config.model = {
        "name": "unet_multiresunet",
        "unet": (64, 128, 256, 512, 1024),
        "supervision": (1.0, 0.9, 0.8, 0.7, 0.6),
        "multiresunet": (32, 64, 128, 256, 512),
        "from_ppg": True,
        "extremes": 0.0,
        "foreign_gain": 2.0,
    }
    # `train` is the refinement's. The approximation differs in its loss, and takes this many times the epochs.
    config.approximation = {"loss": "mae", "epoch_factor": 1}
    config.train.update(epochs=100, batch_size=128, accumulate=2, loss="mse", learning_rate=1e-3)
    return config
