"""Checks on a model that may only recognise the record.

The baselines here see no signal, only the training labels of the record that is tested, as a leaky split allows. The
scores within a record give nothing for recognising it.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ppgjax.evaluation.bootstrap import Bootstrap, ratio
from ppgjax.evaluation.classification import certain
from ppgjax.tasks.targets import Category, Number, Target

SAME_RECORD, NEAREST_WINDOW = "same_record", "nearest_window"
RECORD = ["subject", "record"]


def estimates(targets: Sequence[Target], training: pd.DataFrame, test: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Answer each test example from its own record's training examples: by their typical label, and by the nearest.

    A record that has none gets the typical label of its subject, and failing that the typical label of everyone.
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
    target: Target, test: pd.DataFrame, methods: Mapping[str, pd.DataFrame], bootstrap: Bootstrap
) -> dict[str, Any]:
    """Score the changes within records, for the `model` and the nearest window. Empty if no label changes in one.

    A number has each record's mean taken from the references and from the estimates. It gets the references' `sd`,
    their correlation `r` with the estimates, and the `slope` of the estimates on them. A class gets the `accuracy` on
    the `examples` that are not of their record's majority class.
    """
    if not isinstance(target, Number | Category) or "record" not in test:
        return {}
    records, truth = test.groupby(RECORD, observed=True).ngroup().to_numpy(), pd.Series(test[target.name].to_numpy())
    if truth.groupby(records).nunique().max() == 1:
        return {}
    score = _unusual_classes if isinstance(target, Category) else _changes
    names = [name for name in ("model", NEAREST_WINDOW) if name in methods]
    return {name: score(truth, pd.Series(methods[name][target.name].to_numpy()), records, bootstrap) for name in names}


def _unusual_classes(truth: pd.Series, estimate: pd.Series, records: np.ndarray, bootstrap: Bootstrap) -> dict:
    unusual = (truth != truth.groupby(records).transform(_commonest)).to_numpy()
    with np.errstate(invalid="ignore"):  # A draw may hold none of those examples.
        accuracy = bootstrap.mean((truth == estimate).to_numpy(float)[unusual], unusual)
    return {"examples": int(unusual.sum())} | bootstrap.summarise({"accuracy": accuracy})


def _changes(truth: pd.Series, estimate: pd.Series, records: np.ndarray, bootstrap: Bootstrap) -> dict:
    pair = pd.concat([truth, estimate], axis=1, ignore_index=True).astype(float)
    true, estimated = (pair - pair.groupby(records).transform("mean")).round(9).to_numpy().T  # A constant gives zero.
    both, true_variance = bootstrap.mean(true * estimated), bootstrap.mean(true**2)
    r = ratio(both, np.sqrt(true_variance * bootstrap.mean(estimated**2)))
    return bootstrap.summarise({"sd": np.sqrt(true_variance), "r": r, "slope": ratio(both, true_variance)})
