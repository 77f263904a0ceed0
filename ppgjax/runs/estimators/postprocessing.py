"""What is fitted on held-out subjects once the weights are fixed: shrinkage and intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from ppgjax.evaluation import intervals
from ppgjax.tasks.labels import cuff_pressures


def fit_shrinkage(
    names: Sequence[str], estimates: pd.DataFrame, validation: pd.DataFrame, training: pd.DataFrame, train: ConfigDict
) -> tuple[dict[str, dict[str, float]], dict[str, pd.Series]]:
    """Find how far estimates should be drawn towards the training median.

    Returns each target's `centre` and `slope`. And for each target, each example's slope when it is fitted without that
    example's subject, so that intervals can be fitted on errors which the slope has not seen.
    """
    rows, shrinkage, held_out = validation.reset_index(drop=True), {}, {}
    for name in names:
        centre = float(training[name].median())
        slope, held_out[name] = slopes(
            estimates[name] - centre, rows[name] - centre, rows.subject, train.shrink_slope, train.shrink_subjects
        )
        shrinkage[name] = {"centre": centre, "slope": slope}
    return shrinkage, held_out


def shrunk(estimates: Any, centre: float, slope: float | pd.Series) -> Any:
    return centre + slope * (estimates - centre)


def slopes(
    estimates: pd.Series, labels: pd.Series, subjects: pd.Series, prior_slope: float, prior_subjects: float
) -> tuple[float, pd.Series]:
    """Regress labels on estimates through the origin, with each subject weighing the same.

    A few subjects give a noisy slope, so it is drawn towards a prior, as if more subjects had shown that.

    Returns the slope, from 0 to 1, and for each example the slope without its own subject.
    """
    each = pd.DataFrame({"both": estimates * labels, "spread": estimates**2}).groupby(subjects).mean()
    prior = prior_subjects * each.spread.mean() or 1e-12
    both, spread = each.both.sum() + prior_slope * prior, each.spread.sum() + prior
    without_each = ((both - each.both) / (spread - each.spread)).clip(0, 1)
    return float(np.clip(both / spread, 0, 1)), subjects.map(without_each)


def fit_intervals(errors: pd.DataFrame, unpooled: pd.DataFrame, rows: pd.DataFrame, leaky: bool) -> dict[str, Any]:
    """Fit the 90% intervals of plain estimates, and of those that a cuff reading calibrates.

    Returns the `intervals` of metrics.json, and for pressures its `calibrated_intervals`.
    """
    fitted = {"intervals": intervals.fit(errors, rows.subject.reset_index(drop=True), same_people=leaky)}
    pressures = cuff_pressures(unpooled.columns)
    if not pressures:
        return fitted
    unpooled = unpooled[list(pressures)].rename(columns=pressures)
    unpooled_errors = unpooled - rows[list(unpooled)].to_numpy(float)
    return fitted | {"calibrated_intervals": intervals.fit_calibrated(unpooled_errors, rows)}
