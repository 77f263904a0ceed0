"""How well estimates follow the changes within a record. A model that only recognises the record scores nothing."""

from typing import Any

import numpy as np
import pandas as pd

from ppgjax.evaluation.bootstrap import Bootstrap, ratio
from ppgjax.evaluation.controls import commonest
from ppgjax.tasks.targets import Category, Number, Target


def score(target: Target, test: pd.DataFrame, estimates: pd.DataFrame, bootstrap: Bootstrap) -> dict[str, Any] | None:
    """Score one target's changes within records.

    Returns for a number, with each record's mean taken from the references and from the estimates: the references'
    `sd`, their correlation `r` with the estimates, and the `slope` of the estimates on them. For a class: how many
    `examples` are not of their record's commonest class, and the `accuracy` on those. None if no label changes within a
    record.
    """
    if not isinstance(target, Number | Category) or "record" not in test:
        return None
    records = test.groupby(["subject", "record"], observed=True).ngroup().to_numpy()
    truth, estimate = (pd.Series(table[target.name].to_numpy()) for table in (test, estimates))
    if truth.groupby(records).nunique().max() == 1:
        return None
    if isinstance(target, Category):
        unusual = (truth != truth.groupby(records).transform(commonest)).to_numpy()
        with np.errstate(invalid="ignore"):  # A draw may hold none of those examples.
            accuracy = bootstrap.mean((truth == estimate).to_numpy(float)[unusual], unusual)
        return {"examples": int(unusual.sum())} | bootstrap.summarise({"accuracy": accuracy})
    true, estimated = (_changes(values, records) for values in (truth, estimate))
    both, true_variance = bootstrap.mean(true * estimated), bootstrap.mean(true**2)
    r = ratio(both, np.sqrt(true_variance * bootstrap.mean(estimated**2)))
    return bootstrap.summarise({"sd": np.sqrt(true_variance), "r": r, "slope": ratio(both, true_variance)})


def _changes(values: pd.Series, records: np.ndarray) -> np.ndarray:
    values = values.astype(float)
    return (values - values.groupby(records).transform("mean")).round(9).to_numpy()  # A constant gives exactly zero.
