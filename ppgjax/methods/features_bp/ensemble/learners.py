"""The learners by name. Each takes standardised features and targets, a seed and its settings, and gives arrays.

A prediction needs only those arrays, which are read from scikit-learn's documented attributes.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.spatial.distance
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.linear_model import Ridge
from sklearn.neural_network import MLPRegressor
from sklearn.svm import SVR

from ppgjax.methods.features_bp.ensemble.arrays import Arrays, Estimates, Table
from ppgjax.methods.features_bp.ensemble.beat_network import fit_resnet, resnet_estimates

SPLIT_SHARE = 1 / 3  # The share of the features that a tree tries at each split, as is usual for regression.
BOOSTING_ROWS = 0.5  # The share of the rows that each boosted tree is fitted on.


class Learner(NamedTuple):
    """One kind of regression model. If it `takes_beat`, the typical beat's points are appended to its features."""

    fit: Callable[..., Arrays]
    estimate: Callable[[Arrays, np.ndarray], np.ndarray]
    takes_beat: bool = False


def _ridge(x: Table, y: Estimates, seed: int, *, penalty: float) -> Arrays:
    ridge = Ridge(penalty).fit(x, y)
    return _layers([np.atleast_2d(ridge.coef_).T], [np.atleast_1d(ridge.intercept_)])


def _forest(x: Table, y: Estimates, seed: int, *, trees: int, leaf: int) -> Arrays:
    forest = RandomForestRegressor(trees, min_samples_leaf=leaf, max_features=SPLIT_SHARE, random_state=seed)
    grown = [tree.tree_ for tree in forest.fit(x, _flat(y)).estimators_]
    return _trees(grown, [tree.value[:, :, 0] / trees for tree in grown], np.zeros(y.shape[1]))


def _boosting(x: Table, y: Estimates, seed: int, *, trees: int, depth: int, leaf: int, rate: float) -> Arrays:
    settings = {"n_estimators": trees, "max_depth": depth, "min_samples_leaf": leaf, "learning_rate": rate}
    settings |= {"subsample": BOOSTING_ROWS, "max_features": SPLIT_SHARE, "random_state": seed}
    models = [GradientBoostingRegressor(**settings).fit(x, target) for target in y.T]
    rates = rate * np.eye(len(models))  # Row t is zero but for target t, so that a tree adds only to its own target.
    grown, values = [], []
    for target, model in enumerate(models):
        for stage in model.estimators_[:, 0]:
            grown.append(stage.tree_)
            values.append(stage.tree_.value[:, 0] * rates[target])
    return _trees(grown, values, np.array([model.init_.constant_.item() for model in models]))


def _svr(x: Table, y: Estimates, seed: int, *, cost: float, reach: float, margin: float, rows: int) -> Arrays:
    x, y = _at_most(rows, x, y, seed)
    gamma = 0.5 / _length_scale(x, reach) ** 2
    weights, start = np.zeros(y.shape), np.zeros(y.shape[1])
    for target in range(y.shape[1]):
        model = SVR(C=cost, gamma=gamma, epsilon=margin).fit(x, y[:, target])
        weights[model.support_, target], start[target] = model.dual_coef_[0], model.intercept_[0]
    return {"centres": x, "weights": weights, "gamma": np.array([gamma]), "start": start}


def _gaussian_process(x: Table, y: Estimates, seed: int, *, noise: float, reach: float, rows: int) -> Arrays:
    # The kernel is not optimised. The marginal likelihood treats one person's windows as independent, and so would
    # choose a kernel narrow enough to recognise the person.
    x, y = _at_most(rows, x, y, seed)
    process = GaussianProcessRegressor(RBF(_length_scale(x, reach)), alpha=noise, optimizer=None).fit(x, y)
    weights, gamma = process.alpha_.reshape(y.shape), np.array([0.5 / process.kernel_.length_scale**2])
    return {"centres": x, "weights": weights, "gamma": gamma, "start": np.zeros(y.shape[1])}


def _mlp(x: Table, y: Estimates, seed: int, *, width: int, penalty: float, steps: int) -> Arrays:
    mlp = MLPRegressor(hidden_layer_sizes=(width,), solver="lbfgs", alpha=penalty, max_iter=steps, random_state=seed)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # Stopping at `steps` is meant.
        mlp.fit(x, _flat(y))
    return _layers(mlp.coefs_, mlp.intercepts_)


def _flat(y: np.ndarray) -> np.ndarray:
    """Drop the target axis if there is one target, since scikit-learn warns about a single column."""
    return y[:, 0] if y.shape[1] == 1 else y


def _length_scale(x: np.ndarray, reach: float) -> float:
    """The kernel's length scale. Distances between standardised rows grow with the root of the number of columns."""
    return reach * x.shape[1] ** 0.5


def _at_most(rows: int, x: np.ndarray, y: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """A random sample of at most `rows` rows, since a kernel method's cost grows with their square or faster."""
    kept = np.sort(np.random.default_rng(seed).permutation(len(x))[:rows])
    return x[kept], y[kept]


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


def sum_of_kernels(model: Arrays, x: Table) -> Estimates:
    """Predict by a weighted sum of Gaussian kernels, centred on training rows."""
    distances = scipy.spatial.distance.cdist(x, model["centres"], "sqeuclidean")
    return model["start"] + np.exp(-model["gamma"] * distances) @ model["weights"]


def _layers(kernels: Sequence[np.ndarray], biases: Sequence[np.ndarray]) -> Arrays:
    return {f"layer{number}": np.vstack(pair) for number, pair in enumerate(zip(kernels, biases, strict=True))}


def dense_layers(model: Arrays, x: Table) -> Estimates:
    """Predict with dense layers that have ReLU between them. The last row of each layer is its bias."""
    for number in range(len(model)):
        layer = model[f"layer{number}"]
        if number > 0:
            x = x.clip(0)
        x = x @ layer[:-1] + layer[-1]
    return x


LEARNERS = {
    "ridge": Learner(_ridge, dense_layers),
    "forest": Learner(_forest, sum_of_trees),
    "svr": Learner(_svr, sum_of_kernels),
    "gaussian_process": Learner(_gaussian_process, sum_of_kernels),
    "boosting": Learner(_boosting, sum_of_trees),
    "mlp": Learner(_mlp, dense_layers),
    "resnet": Learner(fit_resnet, resnet_estimates, takes_beat=True),
}
