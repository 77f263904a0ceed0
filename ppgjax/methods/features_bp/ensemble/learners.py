"""The learners by name. Each takes standardised features and targets, a seed and its settings, and gives arrays."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.linear_model import Ridge
from sklearn.neural_network import MLPRegressor
from sklearn.svm import SVR

from ppgjax.methods.features_bp.ensemble import exports
from ppgjax.methods.features_bp.ensemble.arrays import Arrays, Estimates, Table
from ppgjax.methods.features_bp.ensemble.beat_network import fit_resnet, resnet_estimates

SPLIT_SHARE = 1 / 3  # The share of the features that a tree tries at each split, as is usual for regression.
BOOSTING_ROWS = 0.5  # The share of the rows that each boosted tree is fitted on.


class Learner(NamedTuple):
    """One kind of regression model.

    Attributes:
        fit: From features, targets, a seed and hyperparameters by keyword, to the fitted arrays.
        estimate: From those arrays and new features, to estimates.
        takes_beat: Whether the points of the typical beat are appended to its features.
    """

    fit: Callable[..., Arrays]
    estimate: Callable[[Arrays, np.ndarray], np.ndarray]
    takes_beat: bool = False


def _ridge(x: Table, y: Estimates, seed: int, *, penalty: float) -> Arrays:
    return exports.from_ridge(Ridge(penalty).fit(x, y))


def _forest(x: Table, y: Estimates, seed: int, *, trees: int, leaf: int) -> Arrays:
    forest = RandomForestRegressor(trees, min_samples_leaf=leaf, max_features=SPLIT_SHARE, random_state=seed)
    return exports.from_forest(forest.fit(x, _flat(y)))


def _boosting(x: Table, y: Estimates, seed: int, *, trees: int, depth: int, leaf: int, rate: float) -> Arrays:
    settings = {"n_estimators": trees, "max_depth": depth, "min_samples_leaf": leaf, "learning_rate": rate}
    settings |= {"subsample": BOOSTING_ROWS, "max_features": SPLIT_SHARE, "random_state": seed}
    return exports.from_boosting([GradientBoostingRegressor(**settings).fit(x, target) for target in y.T])


def _svr(x: Table, y: Estimates, seed: int, *, cost: float, reach: float, margin: float, rows: int) -> Arrays:
    x, y = _at_most(rows, x, y, seed)
    gamma = 0.5 / _length_scale(x, reach) ** 2
    return exports.from_svr([SVR(C=cost, gamma=gamma, epsilon=margin).fit(x, target) for target in y.T], x)


def _gaussian_process(x: Table, y: Estimates, seed: int, *, noise: float, reach: float, rows: int) -> Arrays:
    # The kernel is not optimised. The marginal likelihood treats one person's windows as independent, and so would
    # choose a kernel narrow enough to recognise the person.
    process = GaussianProcessRegressor(RBF(_length_scale(x, reach)), alpha=noise, optimizer=None)
    return exports.from_gaussian_process(process.fit(*_at_most(rows, x, y, seed)))


def _mlp(x: Table, y: Estimates, seed: int, *, width: int, penalty: float, steps: int) -> Arrays:
    mlp = MLPRegressor(hidden_layer_sizes=(width,), solver="lbfgs", alpha=penalty, max_iter=steps, random_state=seed)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # Stopping at `steps` is meant.
        return exports.from_mlp(mlp.fit(x, _flat(y)))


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


LEARNERS = {
    "ridge": Learner(_ridge, exports.dense_layers),
    "forest": Learner(_forest, exports.sum_of_trees),
    "svr": Learner(_svr, exports.sum_of_kernels),
    "gaussian_process": Learner(_gaussian_process, exports.sum_of_kernels),
    "boosting": Learner(_boosting, exports.sum_of_trees),
    "mlp": Learner(_mlp, exports.dense_layers),
    "resnet": Learner(fit_resnet, resnet_estimates, takes_beat=True),
}
