"""Convert fitted scikit-learn models to arrays, and predict from those arrays alone.

Only documented attributes are read. A kind of model that has one output is given as a list, with one for each target.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.spatial.distance

from ppgjax.methods.features_bp.ensemble.arrays import Arrays, Estimates, Table


def from_forest(forest: Any) -> Arrays:
    """Convert a fitted `RandomForestRegressor` to the arrays that `sum_of_trees` takes."""
    trees = [tree.tree_ for tree in forest.estimators_]
    return _trees(trees, [tree.value[:, :, 0] / len(trees) for tree in trees], np.zeros(forest.n_outputs_))


def from_boosting(models: Sequence[Any]) -> Arrays:
    """Convert one fitted `GradientBoostingRegressor` for each target to the arrays that `sum_of_trees` takes."""
    # Row t is zero but for target t, so that a tree adds only to its own target.
    rates = np.diag([model.learning_rate for model in models])
    trees, values = [], []
    for target, model in enumerate(models):
        for stage in model.estimators_[:, 0]:
            trees.append(stage.tree_)
            values.append(stage.tree_.value[:, 0] * rates[target])
    start = np.array([model.init_.constant_.item() for model in models])
    return _trees(trees, values, start)


def _trees(trees: Sequence[Any], values: Sequence[np.ndarray], start: np.ndarray) -> Arrays:
    """List the nodes of all trees together. A leaf is its own child, so all rows can take as many steps."""
    counts = [tree.node_count for tree in trees]
    roots = np.cumsum([0, *counts[:-1]])
    children = np.concatenate([np.column_stack([tree.children_left, tree.children_right]) for tree in trees])
    nodes = np.arange(len(children))[:, None]
    return {
        "roots": roots,
        "children": np.where(children < 0, nodes, children + np.repeat(roots, counts)[:, None]).astype(np.int32),
        "feature": np.concatenate([tree.feature for tree in trees]).clip(0).astype(np.int32),
        "threshold": np.concatenate([tree.threshold for tree in trees]),
        "value": np.concatenate(values),
        "depth": np.array([max(tree.max_depth for tree in trees)]),
        "start": start,
    }


def sum_of_trees(model: Arrays, x: Table) -> Estimates:
    """Predict by walking every tree at once, and adding up the leaves reached."""
    x = x.astype(np.float32)  # As scikit-learn does before it compares with a threshold.
    nodes = np.tile(model["roots"], (len(x), 1))
    for _ in range(model["depth"].item()):
        right = np.take_along_axis(x, model["feature"][nodes], axis=1) > model["threshold"][nodes]
        nodes = model["children"].take(2 * nodes + right)
    return model["start"] + model["value"].take(nodes, axis=0).sum(axis=1)


def from_svr(models: Sequence[Any], x: Table) -> Arrays:
    """Convert support vector regressions with an RBF kernel to arrays."""
    weights = np.zeros((len(x), len(models)))
    for target, model in enumerate(models):
        weights[model.support_, target] = model.dual_coef_[0]
    start = np.concatenate([model.intercept_ for model in models])
    return {"centres": x, "weights": weights, "gamma": np.array([models[0].gamma]), "start": start}


def from_gaussian_process(process: Any) -> Arrays:
    """Convert the mean of a fitted `GaussianProcessRegressor` with an RBF kernel to arrays for `sum_of_kernels`."""
    weights = process.alpha_.reshape(len(process.X_train_), -1)
    gamma = np.array([0.5 / process.kernel_.length_scale**2])
    return {"centres": process.X_train_, "weights": weights, "gamma": gamma, "start": np.zeros(weights.shape[1])}


def sum_of_kernels(model: Arrays, x: Table) -> Estimates:
    """Predict by a weighted sum of Gaussian kernels, centred on training rows."""
    distances = scipy.spatial.distance.cdist(x, model["centres"], "sqeuclidean")
    return model["start"] + np.exp(-model["gamma"] * distances) @ model["weights"]


def from_mlp(mlp: Any) -> Arrays:
    """Convert a fitted `MLPRegressor` with ReLU activations to the arrays that `dense_layers` takes."""
    return _layers(mlp.coefs_, mlp.intercepts_)


def from_ridge(ridge: Any) -> Arrays:
    """Convert a fitted `Ridge` to a single layer for `dense_layers`."""
    return _layers([np.atleast_2d(ridge.coef_).T], [np.atleast_1d(ridge.intercept_)])


def _layers(kernels: Sequence[np.ndarray], biases: Sequence[np.ndarray]) -> Arrays:
    return {f"layer{number}": np.vstack(pair) for number, pair in enumerate(zip(kernels, biases, strict=True))}


def dense_layers(model: Arrays, x: Table) -> Estimates:
    """Predict with dense layers that have ReLU between them.

    `model` is the result of `from_mlp` or `from_ridge`. The last row of each layer is its bias.
    """
    for number in range(len(model)):
        layer = model[f"layer{number}"]
        if number > 0:
            x = x.clip(0)
        x = x @ layer[:-1] + layer[-1]
    return x
