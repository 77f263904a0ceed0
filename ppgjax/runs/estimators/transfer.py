"""The weights that training starts from: random, published, a pretrained run's, or those of frozen runs."""

from collections.abc import Sequence
from typing import Any

import jax
import pandas as pd
from ml_collections import ConfigDict

from ppgjax.errors import InputError
from ppgjax.io.paths import Location, locate
from ppgjax.models.backbones import BACKBONES, check_pretrained, load_pretrained
from ppgjax.runs.splitting.people import People, inherited_by, known_to
from ppgjax.runs.store import run_folder, shared_folder
from ppgjax.runs.store.hub import locate_run
from ppgjax.training import checkpoints, mesh
from ppgjax.training.model import FROZEN, Model, Weights, in_backbone, weights_of


def pretraining_subjects(config: ConfigDict, resumed: Location | None = None) -> People | None:
    """Find whom the first weights have learnt from. Missing weights are found now, not after hours of preparation.

    Returns those people, or None for random or published weights.
    """
    if resumed:
        return inherited_by(resumed)
    model = config.model
    for run in model.runs:
        shared_folder.refuse(locate(run), "model.runs takes run folders, whose split can be checked")
    if model.weights == "none" or model.runs:
        return People.joined(inherited_by(locate(run)) for run in model.runs)
    pretrained = _pretrained_run(model.weights)
    for name in model.parts or [model.name]:
        if not pretrained and name not in BACKBONES:
            raise InputError(
                f"only our image networks load published weights, so model.weights={model.weights} does not fit "
                f"{name or config.task.name}; give none, a run folder or a shared model"
            )
        if not pretrained:
            check_pretrained(name, model.weights, model.imagenet_layer)
        elif (theirs := run_folder.Manifest.load(pretrained).config.model.name) != name:
            raise InputError(f"the network of {pretrained} is {theirs!r}, not {name!r}; give both runs one model.name")
    return known_to(run_folder.check_finished(pretrained)) if pretrained else None


def first_weights(model: Model, key: jax.Array, settings: ConfigDict) -> Weights:
    """Make the weights that `model.weights` asks for. The heads are always random."""
    if settings.weights == "none":
        return model.initial_weights(key)
    pretrained = _pretrained_run(settings.weights)
    if not pretrained:
        network = model.network(model.initial_weights(key))
        load_pretrained(network.backbone, settings.name, settings.weights)
        return weights_of(network)
    theirs, ours = _backbone(best_weights(pretrained)), _backbone(model.shapes)
    if not ours["params"] or jax.tree.map(lambda x: x.shape, theirs) != jax.tree.map(lambda x: x.shape, ours):
        raise InputError(
            f"the backbone of {pretrained} does not fit this one; give both runs the same `model` settings"
        )
    return model.initial_weights(key, theirs)


def best_weights(folder: Location, shapes: Weights | None = None) -> Weights:
    """Load the weights of a run or a shared model. They must fit the `shapes`, if those are given."""
    if not shared_folder.is_shared(folder):
        return checkpoints.restore_best(folder / "checkpoints", shapes)
    weights = checkpoints.as_weights(shared_folder.load_arrays(folder), "/")
    if shapes and jax.tree.map(lambda x: x.shape, weights) != jax.tree.map(lambda x: x.shape, shapes):
        raise InputError(f"the weights in {folder} do not fit the network of its config.json; copy the model again")
    return mesh.replicate(weights)


def frozen_weights(runs: Sequence[Location], table: pd.DataFrame) -> Weights:
    """Load the best weights of the runs to freeze, and raise InputError if their split differs from this run's."""
    stats: dict[str, Any] = {}
    for number, run in enumerate(runs):
        run_folder.check_fitted(run)
        theirs, ours = (set(zip(rows.digest, rows.part, strict=True)) for rows in (run_folder.load_split(run), table))
        if theirs != ours:
            raise InputError(
                f"the split of {run} differs from this run's, so it may have learnt from test examples; "
                "train all runs with one seed and the same data settings"
            )
        for arrays in best_weights(run).values():
            stats |= {f"{FROZEN}.{number}.{name}": x for name, x in arrays.items()}
    return {"params": {}, "stats": stats}


def _pretrained_run(weights: str) -> Location | None:
    if weights in ("none", "imagenet"):
        return None
    folder = locate_run(weights)
    return folder if folder.is_dir() else None


def _backbone(weights: Weights) -> Weights:
    return {kind: {name: x for name, x in arrays.items() if in_backbone(name)} for kind, arrays in weights.items()}
