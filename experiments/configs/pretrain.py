"""A start for resnet_bp, learnt from PPG without labels."""

from ml_collections import ConfigDict

from experiments.configs import resnet_bp
from experiments.configs.common import LOWPASS_HZ

VARIANTS = {
    "cpu": resnet_bp.SMALL | {"train.epochs": 8},
    "smoke": resnet_bp.VARIANTS["smoke"] | {"task.lowpass_hz": LOWPASS_HZ},
}


def get_config() -> ConfigDict:
    """Return the experiment at full size, for an accelerator. `VARIANTS` has smaller ones."""
    config = resnet_bp.get_config()
    config.task.update(
        name="pretrain",
        targets=(),
        channels=("ppg", "inverted", "dppg"),
        fs=62.5,
        samples=160,
    )
    config.augment.crop = 112
    config.model.update(projection=(64, 32), temperature=0.15)
    config.data.validation = 0.2  # As in resnet_bp:cpu, which can then be tested on the same people.
    config.train.update(epochs=100, learning_rate=4e-3, average=0.1)
    del config.model["members"]
    return config
