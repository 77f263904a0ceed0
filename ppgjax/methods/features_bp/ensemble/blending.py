"""The ensemble's second level: a weighted sum of the members' estimates, then the paper's correction by age and sex."""

import numpy as np
import scipy.optimize
from jaxtyping import Float

from ppgjax.methods.features_bp.ensemble.arrays import Arrays, Estimates

Members = Float[np.ndarray, "rows members targets"]
People = Float[np.ndarray, "rows 2"]


def fit_stack(members: Members, y: Estimates, shrinkage: float) -> Arrays:
    """Weight the members by non-negative least squares (Breiman 1996), for each target.

    The members' errors are alike, so the weights are unstable without `shrinkage` towards equal ones. Returns the
    "weights", shaped (members, targets), and the intercepts, "start".
    """
    member_means, target_means = members.mean(axis=0), y.mean(axis=0)
    centred_members, centred_targets = members - member_means, y - target_means
    # The penalty is written as one extra equation for each member, saying that its weight is 1 / (number of members).
    prior = np.sqrt(shrinkage * len(y)) * np.eye(members.shape[1])
    by_target = []
    for target in range(y.shape[1]):
        left = np.vstack([centred_members[:, :, target], prior])
        right = np.append(centred_targets[:, target], prior.mean(axis=1))
        solution, _ = scipy.optimize.nnls(left, right)
        by_target.append(solution)
    weights = np.column_stack(by_target)
    return {"weights": weights, "start": target_means - (member_means * weights).sum(axis=0)}


def fit_best(members: Members, y: Estimates, shrinkage: float) -> Arrays:
    """Give all the weight to the member with the least absolute error, for each target."""
    best = np.abs(members - y[:, None]).mean(axis=0).argmin(axis=0)
    return {"weights": np.eye(members.shape[1])[:, best], "start": np.zeros(y.shape[1])}


def blend(model: Arrays, members: Members) -> Estimates:
    return model["start"] + (members * model["weights"]).sum(axis=1)


def fit_correction(people: People, residuals: Estimates, shrinkage: float) -> Arrays:
    """Fit a ridge regression of the blend's residuals on age, sex and their product. NaN is unknown."""
    known = np.ma.masked_invalid(people)
    scaling = {"mean": known.mean(axis=0).filled(0.0), "scale": known.std(axis=0).filled(0.0)}
    x = _terms(scaling, people)
    slopes = np.linalg.solve(x.T @ x + (shrinkage * len(x) + 1e-9) * np.eye(x.shape[1]), x.T @ residuals)
    return scaling | {"slopes": slopes}


def correction(model: Arrays, people: People) -> Estimates:
    """Compute what to add to the blend for each person. An unknown age or sex adds nothing."""
    return _terms(model, people) @ model["slopes"]


def _terms(scaling: Arrays, people: np.ndarray) -> np.ndarray:
    """Standardised age, sex and their product. A value that is unknown, or was constant in training, becomes 0."""
    scale = np.where(scaling["scale"] > 0, scaling["scale"], np.inf)
    age, sex = np.nan_to_num((people - scaling["mean"]) / scale).T
    return np.column_stack([age, sex, age * sex])


BLENDS = {"stack": fit_stack, "best": fit_best}
