"""Training on several data sets at once."""

from dataclasses import replace
from typing import Any

import pandas as pd
from ml_collections import ConfigDict

from ppgjax.config import frozen
from ppgjax.config.common import DATA
from ppgjax.data.examples import Examples

# Another data set is read whole, and not with the options that suit the run's own files.
AS_SAVED = {field.name.removeprefix("data."): field.if_missing for field in DATA if field.of_files}


def for_other_set(config: ConfigDict, name: str, path: str, **reading: Any) -> ConfigDict:
    """The `data` section of a config, changed to read another data set."""
    return frozen(config, {"name": name, "path": path} | AS_SAVED | reading)


def with_training(
    examples: Examples, table: pd.DataFrame, name: str, more: Examples, rows: pd.DataFrame
) -> tuple[Examples, pd.DataFrame]:
    """Add examples of another data set to the training subset.

    `rows` are those of `more` to add, and their subjects and records get `name:` before theirs. One whose signal is
    already in `table` is left out.
    """

    def renamed(frame: pd.DataFrame) -> pd.DataFrame:
        return frame.assign(subject=f"{name}:" + frame.subject, record=f"{name}:" + frame.record)

    added = renamed(rows[~rows.digest.isin(table.digest)].assign(part="train"))
    joined = pd.concat([table, added.set_axis(added.index + len(examples.arrays))])
    fingerprints = pd.concat([examples.signal_fingerprints, renamed(more.signal_fingerprints)])
    return replace(examples, arrays=examples.arrays.followed_by(more.arrays), signal_fingerprints=fingerprints), joined
