"""The distribution of the samples, as they were given."""

import numpy as np
import scipy
from jaxtyping import Float

ENTROPY_BINS = 16


def sample_quantities(x: Float[np.ndarray, " n"]) -> dict[str, float]:
    """Describe the samples. As in the paper's equations, the moments are divided by n, and the variance by n − 1.

    `x` is a signal, with NaN in its gaps.

    Returns its location and spread in the signal's unit and, unless it is flat, its skewness, kurtosis and entropy
    (bits).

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
    return quantities | (_shape(centred / sd) if np.ptp(x) else {})


def _shape(standardised: np.ndarray) -> dict[str, float]:
    counts = np.histogram(standardised, ENTROPY_BINS)[0]
    return {
        "skewness": float(np.mean(standardised**3)),
        "kurtosis": float(np.mean(standardised**4) - 3),
        "shannon_entropy": float(scipy.stats.entropy(counts, base=2)),
    }
