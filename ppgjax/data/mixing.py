"""Training on several data sets at once."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from ppgjax.data.examples import Examples

# Another data set is read whole, and not with the options that suit the run's own files.
AS_SAVED = {"max_examples": 0, "fs": 0.0, "ppg": "", "ecg": "", "abp": "", "polarity": "auto", "table": ""}


def for_other_set(config: ConfigDict, name: str, path: str, **reading: Any) -> ConfigDict:
    """A copy of a config that reads another data set."""
    config = copy.deepcopy(config)
    config.data.update({"name": name, "path": path} | AS_SAVED | reading)
    return config


class _Chain:
    """Two stores of arrays, read as one."""

    def __init__(self, first: Any, second: Any) -> None:
        self._first, self._second = first, second

    def __len__(self) -> int:
        return len(self._first) + len(self._second)

    def __getitems__(self, rows: Sequence[int]) -> list[Any]:
        places = np.array(rows)
        found: dict[int, Any] = {}
        for store, start in ((self._first, 0), (self._second, len(self._first))):
            if own := places[(places >= start) & (places < start + len(store))].tolist():
                found.update(zip(own, store.__getitems__([row - start for row in own]), strict=True))
        return [found[row] for row in rows]


def with_training(
    examples: Examples, table: pd.DataFrame, name: str, more: Examples, rows: pd.DataFrame
) -> tuple[Examples, pd.DataFrame]:
    """Add `rows` of another data set to the training part, but no subject who shares a signal with the run's own."""
    known = pd.concat([examples.table.digest, table.digest])
    rows = rows[~rows.subject.isin(rows.subject[rows.digest.isin(known)])]
    rows = rows.assign(subject=f"{name}:" + rows.subject, record=f"{name}:" + rows.record, part="train")
    joined = pd.concat([table, rows.set_axis(rows.index + len(examples.arrays))])
    return replace(examples, arrays=_Chain(examples.arrays, more.arrays)), joined
