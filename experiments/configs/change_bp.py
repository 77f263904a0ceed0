"""The change in blood pressure since a calibration, by a 1D ResNet that sees both windows."""

from ml_collections import ConfigDict

from experiments.configs import resnet_bp

VARIANTS = resnet_bp.VARIANTS


def get_config() -> ConfigDict:
    config = resnet_bp.get_config()
    config.task.name = "change_bp"
    config.pooling.seconds = 0.0  # Neighbouring examples have different partners.
    return config
