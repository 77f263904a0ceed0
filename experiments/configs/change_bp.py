"""The change in blood pressure since a calibration, by a 1D ResNet that sees both windows. Prefer track_bp."""

from ml_collections import ConfigDict

from experiments.configs import resnet_bp
from experiments.configs.common import UNFILTERED

# No pooling, because neighbouring examples have different partners.
VARIANTS = resnet_bp.VARIANTS | {
    "cpu": resnet_bp.SMALL | resnet_bp.VARIANTS["ppg_only"] | UNFILTERED | {"data.validation": 0.2}
}


def get_config() -> ConfigDict:
    """Return the experiment at full size, for an accelerator. `VARIANTS` has smaller ones."""
    config = resnet_bp.get_config()
    config.task.name = "change_bp"
    del config.model["name"]  # A network of your own would be given a pair of windows.
    return config
