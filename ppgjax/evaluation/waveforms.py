"""Scores of estimates of a signal. Each cell of its column holds an array."""

from typing import Any

import numpy as np
import pandas as pd

from ppgjax.evaluation.bootstrap import Bootstrap
from ppgjax.tasks.targets import Waveform

BASELINE = "mean"


def errors(target: Waveform, truth: pd.Series, estimates: pd.DataFrame, power: int = 1) -> np.ndarray:
    """For each example, the mean over its samples of the absolute error to this `power`."""
    pairs = zip(estimates[target.name], truth, strict=True)
    return np.array([np.mean(np.abs(estimate - reference) ** power, dtype=float) for estimate, reference in pairs])


def score(target: Waveform, truth: pd.Series, estimates: pd.DataFrame, bootstrap: Bootstrap) -> dict[str, Any]:
    """`mae` and `rmse` over all samples, in the target's unit, with their intervals."""
    absolute, squared = (bootstrap.mean(errors(target, truth, estimates, power)) for power in (1, 2))
    return bootstrap.summarise({"mae": absolute, "rmse": np.sqrt(squared)})


def constant(target: Waveform, count: int) -> pd.DataFrame:
    """The baseline's estimates for `count` examples: a flat line at the training mean."""
    return pd.DataFrame({target.name: [np.full(target.samples, target.mean)] * count})
