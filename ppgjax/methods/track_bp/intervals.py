"""Intervals that widen with the time since a cuff reading, from the errors on people left out of a fit."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float

from ppgjax.evaluation.intervals import FEWEST_SUBJECTS, LEVEL, Intervals
from ppgjax.methods.track_bp.scores import SINCE
from ppgjax.methods.track_bp.task import PRESSURES

BORDERS_MINUTES = (0.5, 1, 2, 5, 10, 20, 40, 80, 160, 320, 640)


def fit(held_out: pd.DataFrame) -> dict[str, np.ndarray]:
    """Find the error that 90% of estimates stay within, for several ages of the last reading.

    Each subject weighs the same. An age that fewer than nine subjects reach is left out.

    `held_out` is a row an estimate: its `subject`, its `minutes_since_cuff`, and its errors in mmHg as `sbp` and `dbp`.

    Returns the `minutes` in rising order, and the `half_widths` of SBP and DBP at each, which never fall; or none.
    """
    minutes, widths = [], []
    for _, rows in held_out.groupby(np.digitize(held_out[SINCE], BORDERS_MINUTES)):
        if rows.subject.nunique() >= FEWEST_SUBJECTS:
            weights = 1 / rows.subject.map(rows.subject.value_counts()).to_numpy(float)
            errors = rows[PRESSURES].abs().to_numpy()
            minutes.append(rows[SINCE].median())
            widths.append(np.quantile(errors, LEVEL, axis=0, weights=weights, method="inverted_cdf"))
    return {"minutes": np.array(minutes), "half_widths": np.maximum.accumulate(np.reshape(widths, (-1, 2)))}


def half_widths(fitted: Mapping[str, np.ndarray], minutes: Float[np.ndarray, " n"]) -> Float[np.ndarray, "n 2"]:
    """Interpolate the intervals.

    Returns:
        Half of the width for SBP and for DBP, in mmHg; NaN if too few subjects were held out.
    """
    if not len(fitted["minutes"]):
        return np.full((len(minutes), 2), np.nan)
    return np.column_stack([np.interp(minutes, fitted["minutes"], widths) for widths in fitted["half_widths"].T])


def summary(fitted: Mapping[str, np.ndarray], subjects: int, minutes: float) -> Intervals:
    """Describe the intervals as metrics.json does any other."""
    widths = [None if np.isnan(x) else float(x) for x in half_widths(fitted, np.array([float(minutes)]))[0]]
    each = zip(PRESSURES, widths, strict=True)
    return {name: {"level": LEVEL, "subjects": subjects, "half_width": width} for name, width in each}


def longest_minutes(held_out: pd.DataFrame) -> float:
    """Find the longest time since a reading that training covered.

    Returns the minutes that nine subjects reached, or that all did if they are fewer.
    """
    return float(held_out.groupby("subject")[SINCE].max().nlargest(FEWEST_SUBJECTS).min())
