"""The distribution of the samples, as they were given."""

import numpy as np
import scipy
from jaxtyping import Float

ENTROPY_BINS = 16


def sample_quantities(x: Float[np.ndarray, " n"]) -> dict[str, float]:
    """The samples' location and spread in the signal's unit and, unless it is flat, their shape.

    As in the paper's equations, the moments are divided by n, and the variance by n − 1.

    >>> sample_quantities(np.array([1.0, 2.0, np.nan, 3.0]))["sd"]
    1.0
    """
    x = x[np.isfinite(x)]
    if len(x) < 2:
        return {}
    lower, median, upper = np.percentile(x, [25, 50, 75]).tolist()
    centred, sd = x - x.mean(), float(x.std(ddof=1))
    quantities = {"mean": float(x.mean()), "median": median, "percentile25": lower, "percentile75": upper}
    quantities |= {"sd": sd, "mean_absolute_deviation": float(np.abs(centred).mean()), "iqr": upper - lower}
    if np.ptp(x):
        standardised = centred / sd
        squares = standardised**2
        quantities["skewness"] = float(np.mean(squares * standardised))
        quantities["kurtosis"] = float(np.mean(squares**2) - 3)
        quantities["shannon_entropy"] = entropy(np.histogram(standardised, ENTROPY_BINS)[0]) / np.log(2)
    return quantities


def entropy(weights: np.ndarray) -> float:
    """The entropy in nats of a distribution in proportion to the weights."""
    return float(scipy.special.entr(weights / weights.sum()).sum())
