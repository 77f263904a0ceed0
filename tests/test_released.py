"""The names that the manual of a released version shows go on working, from their real homes."""

import importlib

import pytest

NAMES = {
    "ppgjax": "Category InputError Number Profile Reading Recording Source Task Window",
    "ppgjax.cli": "main",
    "ppgjax.data.simulator": "FS Person record simulate",
    "ppgjax.models.allocator": "reuse_freed_memory",
    "ppgjax.models.backbones": "backbone load_pretrained",
    "ppgjax.models.base": "Backbone",
    "ppgjax.runs.run": "Run",
    "ppgjax.signal": "eemd emd find_beats find_landmarks",
    "ppgjax.signal.camera": "snr_db",
    "ppgjax.signal.counts": "snap",
    "ppgjax.signal.features": "measure",
    "ppgjax.signal.heartbeats": "follow",
    "ppgjax.signal.hilbert": "instantaneous spectrum",
    "ppgjax.signal.quality": "heart_rate",
    "ppgjax.training.dataset": "Dataset",
    "ppgjax.vg": "adjacency degrees edges quantise quantise_times rgb weighted",
    "experiments.configs": "get",
}
NAMES["ppgjax"] += " dataset evaluate load read signal train vg"
GATHERING = ("ppgjax", "ppgjax.cli", "ppgjax.signal", "ppgjax.signal.features", "ppgjax.vg")


@pytest.mark.parametrize("module", NAMES)
def test_its_names_import(module):
    found = [getattr(importlib.import_module(module), name) for name in NAMES[module].split()]
    assert module in GATHERING or {getattr(each, "__module__", module) for each in found} == {module}
