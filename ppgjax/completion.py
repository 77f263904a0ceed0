"""Completing a config: the one place where a missing field gets its value.

A config lacks a field if it was stored by an earlier release, was written by hand, or has no use for the field. The
values here are not the defaults, which live in `experiments/configs`. Each gives the behaviour from before its field
existed, so that a stored run goes on predicting the same numbers. Never change one.
"""

from collections.abc import Mapping
from typing import Any

from ml_collections import ConfigDict, FrozenConfigDict

from ppgjax.config import flatten, frozen

FOR_EVERY_TASK: dict[str, Any] = {
    "data.also": (),
    "data.fold_file": "",
    "data.other_people": False,
    "task.labels": "extremes",
    "task.arterial_screen": False,
    "task.windows_per_record": 0,
    "data.drift": 0.0,
    "pooling.seconds": 0.0,
    "thinning.capacity": 0.0,
    "calibration.head_penalty": 0.1,
    "model.name": "",
    "model.weights": "none",
    "model.head": (),
    "model.centre": False,
    "model.imagenet_layer": False,
    "model.runs": (),
    "model.parts": (),
    "train.optimizer_options": (),
    "train.augment": "",
    "train.backbone_rate": 1.0,
    "train.frozen": 0.0,
    "train.average": 0.0,
    "train.shrink": False,
    "train.shrink_slope": 0.5,
    "train.shrink_subjects": 5.0,
}
_WINDOWS: dict[str, Any] = {
    "task.lowpass_hz": 0.0,
    "task.screen": "paper_in_training",
    "task.entropy_seconds": 8.0,
    "task.entropy_hz": 62.5,
}
_IMAGES: dict[str, Any] = {"task.encoding": "graph", "task.penetrable": 1}
BY_TASK: dict[str, dict[str, Any]] = {
    "vgtl_bp": _WINDOWS | _IMAGES,
    "vgtl_bp_concat": _WINDOWS | _IMAGES | {"task.part_encodings": ()},
    "resnet_bp": _WINDOWS,
    "change_bp": _WINDOWS,
    "pretrain": _WINDOWS | {"model.members": 1, "model.projection": (64, 32), "model.temperature": 0.15},
    "vgtl_age": _IMAGES | {"task.lowpass_hz": 0.0},
    "hht_hypertension": {"image.roll": False},
    "features_bp": {"task.graph_features": False},
    "apg_lstm": {"task.residual": False, "artefact.specificity": 0.95, "artefact.fallback_percent": 5.0},
    "ppg2abp": {"task.align": "shared", "model.from_ppg": False, "model.extremes": 0.0, "model.foreign_gain": 2.0},
}
# A user's own task may have the settings of one of ours, and call its code. These fields tell which one.
_KNOWN_BY_FIELD = {"task.entropy_limits": "vgtl_bp", "image.flip": "hht_hypertension"}


def missing_fields(config: Mapping[str, Any] | ConfigDict) -> dict[str, Any]:
    """Find what a config lacks."""
    fields = flatten(config)
    task = fields["task.name"]
    if task not in BY_TASK:
        task = next((ours for field, ours in _KNOWN_BY_FIELD.items() if field in fields), task)
    known = FOR_EVERY_TASK | BY_TASK.get(task, {})
    return {name: value for name, value in known.items() if name not in fields}


def complete(config: Mapping[str, Any] | ConfigDict) -> FrozenConfigDict:
    """Fill in the missing fields of a config.

    >>> complete({"task": {"name": "vgtl_bp"}}).task.encoding
    'graph'
    """
    return frozen(config, missing_fields(config))
