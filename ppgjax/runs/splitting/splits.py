"""`Splits`: a run's examples in their three subsets, as leakage.py makes them."""

from dataclasses import dataclass

import pandas as pd
from ml_collections import ConfigDict

from ppgjax.data.examples import Examples
from ppgjax.data.sources import Source
from ppgjax.runs.splitting.people import People


@dataclass(frozen=True, eq=False)
class Splits:
    """The examples that a run learns from and is scored on.

    Attributes:
        data: The config's section that describes the `source`.
        examples: Its cached examples, with those of `data.also`. The index of each table below is a row number in
            these, except that `ppgjax evaluate` has only the stored labels of training and validation.
        train, validation, test: A row an example: its `subject`, `record`, `start`, `digest` and labels.
        protocol: "subject" or "example" as in `data.split`, or "external" for another data set.
        leaky: Whether the model has learnt from any test subject.
        pretraining: The people whom the first weights have learnt from, if any.
    """

    source: Source
    data: ConfigDict
    examples: Examples
    train: pd.DataFrame
    validation: pd.DataFrame
    test: pd.DataFrame
    protocol: str
    leaky: bool
    pretraining: People | None = None

    @property
    def table(self) -> pd.DataFrame:
        """All three subsets in the order of the cache, with each example's subset in `part`."""
        return pd.concat([self.train, self.validation, self.test]).sort_index()
