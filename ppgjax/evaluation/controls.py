"""The baselines that a leak allows. They see no signal, only the training labels of the record that is tested."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ppgjax.tasks.targets import Category, Number, Target

SAME_RECORD, NEAREST_WINDOW = "same_record", "nearest_window"
RECORD = ["subject", "record"]


def estimates(targets: Sequence[Target], training: pd.DataFrame, test: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Answer each test example from the training examples of its own record.

    A record that has none gets the typical label of its subject, and failing that the typical label of everyone.

    Returns the estimates of "same_record", which is the record's median or commonest class, and those of
    "nearest_window", which is the label of the record's training example that is nearest in time.
    """
    same, nearest = [], []
    for target in targets:
        if isinstance(target, Number | Category):
            typical = _typical(target, training, test)
            same.append(_as_estimates(target, typical))
            nearest.append(_as_estimates(target, _nearest(target, training, test).combine_first(typical)))
    return {SAME_RECORD: pd.concat(same, axis=1), NEAREST_WINDOW: pd.concat(nearest, axis=1)} if same else {}


def commonest(classes: pd.Series) -> str:
    """The class that occurs most often, and of several such the first in the alphabet."""
    return classes.mode()[0]


def _typical(target: Target, training: pd.DataFrame, test: pd.DataFrame) -> pd.Series:
    summarise = commonest if isinstance(target, Category) else pd.Series.median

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
    if isinstance(target, Category):
        chances = labels.to_numpy(object)[:, None] == np.array(target.classes, object)
        return pd.DataFrame(target.from_probabilities(chances.astype(float)))
    return pd.DataFrame({target.name: labels.to_numpy(float)})
