"""Fitting the process of `process.py` to many people, and following one person with it.

Features have the shape (windows, 2, features): each window's own, and their mean over the windows just before it.
With no features at all, this is the best model that we have of the readings and their times alone.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float, Int

from ppgjax.methods.track_bp.process import Kernel, Separation, reading_weights, separation
from ppgjax.methods.track_bp.schedules import Episodes

Arrays = Mapping[str, np.ndarray]
Features = Float[np.ndarray, "windows 2 features"]
Pressures = Float[np.ndarray, "windows 2"]  # SBP and DBP, in mmHg.

MOST_SDS = 4.0  # Features are held within this many SDs, so that an odd pulse cannot throw an estimate far.
# All terms share one ridge penalty, so a term's size says how freely it is fitted.
SQUARE_SIZE, CONSTANT_SIZE = 0.3, 10.0
PENALTIES = (0.002, 0.02, 0.06, 0.2, 1.0)  # For each example. The inner folds choose one.
KERNEL_STEPS, KERNEL_EPISODES = 8, 600
KERNEL_PRIOR = 0.005  # Holds the kernel near its start where the data says little, in percent of error a squared log.


class Readings(NamedTuple):
    """One person's cuff readings, in order of time.

    Attributes:
        times: In seconds.
        features: Those of the reference window of each, (readings, 2, features).
        pressures: SBP and DBP in mmHg, (readings, 2).
    """

    times: np.ndarray
    features: np.ndarray
    pressures: np.ndarray


def estimate(weights: Arrays, times: Float[np.ndarray, " windows"], features: Features, cuff: Readings) -> Pressures:
    """Estimate one person's pressures. Each window uses only the readings up to its start.

    `times` is the start of each window, in seconds.

    Returns:
        SBP and DBP in mmHg; NaN before the first reading.
    """
    now, then = _standardised(weights, features), _standardised(weights, cuff.features)
    readings = cuff.times[None], then[None, :, 1]
    among, apart = separation(*readings, *readings), separation(times[None], now[None, :, 1], *readings)
    shares = reading_weights(Kernel(*weights["kernel"]), among, apart)[0]
    remainders = _to_logs(cuff.pressures) - _shared(weights, then)
    pressures = _from_logs(_shared(weights, now) + shares @ remainders)
    pressures[times < cuff.times[0]] = np.nan
    return pressures


def fit(
    times: Float[np.ndarray, " windows"],
    features: Features,
    pressures: Pressures,
    episodes: Episodes,
    folds: Int[np.ndarray, " episodes"],
) -> tuple[dict[str, np.ndarray], Float[np.ndarray, "episodes moments 2"]]:
    """Fit the shared function by ridge regression, and the kernel to the errors on people left out of that.

    Args:
        times: The start of each training window, in seconds.
        pressures: Its SBP and DBP, in mmHg.
        folds: Each episode's inner fold. A person's episodes must share one, and there must be two or more.

    Returns the model as plain arrays, and the errors in mmHg at the episodes' moments when their fold is left out.
    """
    spread, logs = features.std(axis=0), _to_logs(pressures)
    weights = {"centre": np.median(features, axis=0), "scale": np.where(spread > 0, spread, 1), "level": logs.mean(0)}
    logs -= weights["level"][None, :]
    now, then = (_standardised(weights, features[rows]) for rows in (episodes.moments, episodes.references))
    readings = episodes.times, then[:, :, 1]
    among, apart = separation(*readings, *readings), separation(times[episodes.moments], now[:, :, 1], *readings)
    terms_now, terms_then = _terms(now), _terms(then)
    logs_now, logs_then = logs[episodes.moments], logs[episodes.readings]

    def regress(kernel: Kernel) -> _Ridge:
        # Given the kernel, an estimate is linear in the coefficients.
        shares = reading_weights(kernel, among, apart)
        return _ridge(terms_now - shares @ terms_then, logs_now - shares @ logs_then, folds)

    held_out = regress(Kernel()).held_out
    remainders = logs_now - terms_now @ held_out, logs_then - terms_then @ held_out
    kernel = _fit_kernel(among, apart, *remainders)
    ridge = regress(kernel)
    estimates = _from_logs(weights["level"][None, None, :] + logs_now + ridge.errors)
    weights |= {"kernel": np.array(kernel), "coefficients": ridge.coefficients}
    return weights, estimates - pressures[episodes.moments]


class _Ridge(NamedTuple):
    coefficients: np.ndarray  # Fitted to everyone, (terms, 2).
    held_out: np.ndarray  # For each episode, those fitted without its fold.
    errors: np.ndarray  # What those leave at each moment.


def _ridge(x: np.ndarray, y: np.ndarray, folds: np.ndarray) -> _Ridge:
    """Ridge regression on (episodes, moments, columns), with the penalty that errs least on the folds left out."""
    numbers, places = np.unique(folds, return_inverse=True)
    by_fold = [(np.concatenate(x[folds == fold]), np.concatenate(y[folds == fold])) for fold in numbers]
    squares, products = np.array([a.T @ a for a, _ in by_fold]), np.array([a.T @ b for a, b in by_fold])
    sizes = np.array([len(a) for a, _ in by_fold])

    def solve(used: np.ndarray, penalty: float) -> np.ndarray:
        shrinkage = penalty * sizes[used].sum() * np.eye(x.shape[2])
        return np.linalg.solve(squares[used].sum(axis=0) + shrinkage, products[used].sum(axis=0))

    def with_penalty(penalty: float) -> _Ridge:
        held_out = np.array([solve(numbers != fold, penalty) for fold in numbers])[places]
        return _Ridge(solve(np.ones(len(numbers), bool), penalty), held_out, x @ held_out - y)

    return min(map(with_penalty, PENALTIES), key=lambda ridge: np.abs(ridge.errors).mean())


def _fit_kernel(among: Separation, apart: Separation, now: np.ndarray, then: np.ndarray) -> Kernel:
    """The kernel under which the remainders `then`, at the readings, best predict those `now`."""
    among, apart = (Separation(*(array[:KERNEL_EPISODES] for array in each)) for each in (among, apart))
    start = np.log(Kernel())

    def loss(logs: np.ndarray) -> float:
        shares = reading_weights(Kernel(*np.exp(logs)), among, apart)
        percent = 100 * np.abs(now[:KERNEL_EPISODES] - shares @ then[:KERNEL_EPISODES]).mean()
        return percent + KERNEL_PRIOR * np.sum((logs - start) ** 2)

    bounds = np.column_stack([start - 4, start + 4])
    best = scipy.optimize.minimize(loss, start, method="L-BFGS-B", bounds=bounds, options={"maxiter": KERNEL_STEPS})
    return Kernel(*np.exp(best.x))


def _standardised(weights: Arrays, features: np.ndarray) -> np.ndarray:
    return np.clip((features - weights["centre"]) / weights["scale"], -MOST_SDS, MOST_SDS).astype(float)


def _terms(standardised: np.ndarray) -> np.ndarray:
    """What the shared function is linear in: the own features, the averaged ones, their squares and a constant."""
    own, averaged = standardised[..., 0, :], standardised[..., 1, :]
    constant = np.full((*own.shape[:-1], 1), CONSTANT_SIZE)
    return np.concatenate([own, averaged, SQUARE_SIZE * averaged**2, constant], axis=-1)


def _shared(weights: Arrays, standardised: np.ndarray) -> np.ndarray:
    return weights["level"] + _terms(standardised) @ weights["coefficients"]


def _to_logs(pressures: np.ndarray) -> np.ndarray:
    """The logarithms of the pulse pressure and of DBP. Estimating these keeps SBP above DBP, and DBP above 0."""
    return np.log(np.stack([pressures[..., 0] - pressures[..., 1], pressures[..., 1]], axis=-1))


def _from_logs(logs: np.ndarray) -> np.ndarray:
    pulse_pressure, dbp = np.exp(logs[..., 0]), np.exp(logs[..., 1])
    return np.stack([dbp + pulse_pressure, dbp], axis=-1)
