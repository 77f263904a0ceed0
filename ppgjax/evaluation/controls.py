"""Checks on a model that may only recognise the record.

The baselines here see no signal, only the training labels of the record that is tested, as a leaky split allows. The
scores within a record give nothing for recognising it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ppgjax.evaluation.bootstrap import Bootstrap, ratio
from ppgjax.evaluation.classification import certain
from ppgjax.tasks.targets import Category, Number, Target

SAME_RECORD, NEAREST_WINDOW = "same_record", "nearest_window"
RECORD = ["subject", "record"]


def estimates(targets: Sequence[Target], training: pd.DataFrame, test: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Answer each test example from the training examples of its own record.

    A record that has none gets the typical label of its subject, and failing that the typical label of everyone.

    Returns the estimates of "same_record", which is the record's median or majority class, and those of
    "nearest_window", which is the label of the record's training example that is nearest in time.
    """
    same, nearest = [], []
    for target in targets:
        if isinstance(target, Number | Category):
            typical = _typical(target, training, test)
            same.append(_as_estimates(target, typical))
            nearest.append(_as_estimates(target, _nearest(target, training, test).combine_first(typical)))
    return {SAME_RECORD: pd.concat(same, axis=1), NEAREST_WINDOW: pd.concat(nearest, axis=1)} if same else {}


def _commonest(classes: pd.Series) -> str:
    """The class that occurs most often, and of several such the first in the alphabet."""
    return classes.mode()[0]


def _typical(target: Target, training: pd.DataFrame, test: pd.DataFrame) -> pd.Series:
    summarise = _commonest if isinstance(target, Category) else pd.Series.median

    def within(columns: list[str]) -> pd.Series:
        known = training.groupby(columns, as_index=False, observed=True)[target.name].agg(summarise)
        return test[columns].merge(known, how="left")[target.name]

    return within(RECORD).combine_first(within(["subject"])).fillna(summarise(training[target.name]))


def _nearest(target: Target, training: pd.DataFrame, test: pd.DataFrame) -> pd.Series:
    """Missing where the record has no training example. Of two that are as near, the earlier is taken."""

    def places(table: pd.DataFrame) -> pd.DataFrame:
        return table[[*RECORD, "start"]].astype({"subject": str, "record": str, "start": float})

    asked = places(test).assign(row=np.arange(len(test))).sort_values("start")
    known = places(training).assign(label=training[target.name]).sort_values("start")
    found = pd.merge_asof(asked, known, on="start", by=RECORD, direction="nearest")
    return found.sort_values("row").label.reset_index(drop=True)


def _as_estimates(target: Target, labels: pd.Series) -> pd.DataFrame:
    return certain(target, labels) if isinstance(target, Category) else labels.astype(float).to_frame(target.name)


def within_records(
    target: Target, test: pd.DataFrame, estimates: pd.DataFrame, bootstrap: Bootstrap
) -> dict[str, Any] | None:
    """Score one target's changes within records.

    Returns for a number, with each record's mean taken from the references and from the estimates: the references'
    `sd`, their correlation `r` with the estimates, and the `slope` of the estimates on them. For a class: how many
    `examples` are not of their record's majority class, and the `accuracy` on those. None if no label changes within a
    record.
    """
    if not isinstance(target, Number | Category) or "record" not in test:
        return None
    records = test.groupby(RECORD, observed=True).ngroup().to_numpy()
    truth, estimate = (pd.Series(table[target.name].to_numpy()) for table in (test, estimates))
    if truth.groupby(records).nunique().max() == 1:
        return None
    if isinstance(target, Category):
        unusual = (truth != truth.groupby(records).transform(_commonest)).to_numpy()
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
