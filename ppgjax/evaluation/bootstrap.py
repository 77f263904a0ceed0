"""95% intervals from resampling subjects, since one person's windows are not independent."""

from typing import Any

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

RESAMPLES = 1000
FEWEST_SUBJECTS = 5
SHARE, POSITIVE, ANY = (0.0, 1.0), (0.0, np.inf), (-np.inf, np.inf)
# What each score can be. Any other is a share.
RANGES = {
    "r": (-1.0, 1.0),
    **dict.fromkeys(("me", "loa_low", "loa_high", "difference", "slope"), ANY),
    **dict.fromkeys(("mae", "sd", "rmse", "ratio", "loss", "constant_loss", "gained", "false"), POSITIVE),
}


class Bootstrap:
    """Draws of the subjects with replacement. Draw 0 takes each subject once, and so gives the score itself.

    Every score of one test set uses the same draws, so that differences between them are paired.

    Attributes:
        codes: Each example's subject, as a number from 0.
        subjects: How many subjects there are.
        effective: Kish's (1965) effective number of subjects, which is lower if a few have most of the examples.
        counts: How often each draw takes each subject, (draws, subjects).
    """

    def __init__(self, subjects: pd.Series) -> None:
        self.codes, names = pd.factorize(subjects, sort=True)
        self.subjects, sizes = len(names), np.bincount(self.codes)
        self.effective = sizes.sum() ** 2 / (sizes**2).sum()
        resamples = RESAMPLES if self.subjects >= FEWEST_SUBJECTS and self.effective >= 3 else 0
        drawn = np.random.default_rng(0).multinomial(len(names), np.full(len(names), 1 / len(names)), resamples)
        self.counts = np.vstack([np.ones(len(names)), drawn])

    def mean(self, values: np.ndarray, rows: np.ndarray | slice = slice(None)) -> Float[np.ndarray, " draws"]:
        """The mean over examples, in each draw. If `values` covers only some examples, `rows` says which."""
        sums, sizes = (np.bincount(self.codes[rows], x, self.subjects) for x in (values, None))
        return (self.counts @ sums) / (self.counts @ sizes)

    def interval(self, draws: Float[np.ndarray, " draws"], limits: tuple[float, float] = ANY) -> list[float] | None:
        """The 95% interval of a score.

        Percentiles alone are too narrow for few subjects, so they are widened as Student's t widens a normal interval.
        The t has half of the usual degrees of freedom, because subjects' errors have heavy tails.

        Returns the lower and upper bound; None if there are too few subjects, or the score is undefined in most draws.
        """
        defined = draws[1:][np.isfinite(draws[1:])]
        if 2 * len(defined) <= RESAMPLES:
            return None
        n, (low, middle, high) = self.effective, np.percentile(defined, [2.5, 50, 97.5])
        widening = scipy.special.stdtrit((n - 1) / 2, 0.975) / scipy.special.ndtri(0.975) * np.sqrt(n / (n - 1))
        return np.clip(middle + widening * (np.array([low, high]) - middle), *limits).tolist()

    def summarise(self, scores: dict[str, np.ndarray]) -> dict[str, Any]:
        """Scores as metrics.json holds them.

        Returns each score, or None if it is undefined, and its interval as `<name>_ci`. That is None if all draws
        agree, since an interval of no width would claim certainty.
        """
        summary: dict[str, Any] = {}
        for name, draws in scores.items():
            bounds = self.interval(draws, RANGES.get(name, SHARE))
            summary[name] = float(draws[0]) if np.isfinite(draws[0]) else None
            summary[f"{name}_ci"] = bounds if bounds and bounds[1] - bounds[0] > 1e-9 else None
        return summary


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """`numerator / denominator`, and NaN where the denominator is not above zero."""
    return numerator / np.where(denominator > 0, denominator, np.nan)
