"""Predicting the acceleration plethysmogram with a stacked LSTM, for vascular type and artefacts."""

from ml_collections import ConfigDict

from experiments.configs.common import base_config

# Training that gets further in few steps. The network stays as it is.
QUICK = {
    "model.earlier_weight": 8.0,
    "model.head_gradient": 0.3,
    "train.batch_size": 16,
    "train.learning_rate": 3e-3,
    "train.schedule": "cosine",
    "train.warmup": 0.03,
}
SMALL = QUICK | {"model.cells": 64, "model.layers": (1.0, 1.0), "train.learning_rate": 1e-2}
RESIDUAL = {"task.residual": True, "model.earlier_weight": 0.0, "train.batch_size": 32, "train.learning_rate": 5e-3}
VARIANTS = {
    "cpu": SMALL | RESIDUAL | {"train.epochs": 3},
    "quick": QUICK | {"train.epochs": 4, "train.optimizer": "muon", "train.learning_rate": 5e-3},
    "smoke": SMALL | {"data.max_examples": 192, "train.epochs": 2},
    "paper": {"artefact.mse_percent": 5.0},
    "reconstruct": {"task.output": "same"},
}


def get_config() -> ConfigDict:
    """Return the experiment with the paper's sizes and schedule. `VARIANTS` has smaller ones."""
    config = base_config()
    config.data.name = "apg_types"
    config.task = {
        "name": "apg_lstm",
        "fs": 100.0,
        "samples": 150,
        "smoothing_s": 0.025,
        "output": "auto",
        "residual": False,
    }
    config.model = {
        "cells": 256,
        "layers": (1.0, 1.0, 0.5, 0.25),
        "head": (64,),
        "head_gradient": 0.0,
        "earlier_weight": 0.0,
    }
    # With no limit given, it is the one that this share of the clean validation windows stay under.
    config.artefact = {"mse_percent": 0.0, "specificity": 0.95, "fallback_percent": 5.0}
    config.train.update(epochs=100, batch_size=32, learning_rate=1e-3, clip_norm=1.0)
    return config
