"""What can be answered without the signal. Each baseline learns from the training examples alone."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ppgjax.evaluation.scores import scorer
from ppgjax.tasks.targets import Number, Target, Waveform


def estimates(
    targets: Sequence[Target], training: pd.DataFrame, test: pd.DataFrame, demographics: Sequence[str]
) -> dict[str, pd.DataFrame]:
    """Each baseline's estimates for the test examples, by its name. `demographics` names the columns it may use."""
    features = _demographics(training, test, [name for name in demographics if name not in {t.name for t in targets}])
    columns: dict[str, list[pd.DataFrame]] = {}
    for target in targets:
        guesses = {scorer(target).BASELINE: scorer(target).constant(target, len(test))}
        if isinstance(target, Number):
            guesses["median"] = pd.DataFrame({target.name: np.full(len(test), training[target.name].median())})
        if features and not isinstance(target, Waveform):
            guesses["demographics"] = scorer(target).linear(target, features[0], training[target.name], features[1])
        for name, table in guesses.items():
            columns.setdefault(name, []).append(table)
    return {name: pd.concat(tables, axis=1) for name, tables in columns.items()}


def _demographics(training: pd.DataFrame, test: pd.DataFrame, names: Sequence[str]) -> list[np.ndarray]:
    """Both tables' demographics as standardised numbers, or nothing if either has none."""
    names = [name for name in names if all(name in table and table[name].notna().any() for table in (training, test))]
    if not names:
        return []
    known = pd.get_dummies(training[names], dtype=float)
    unknown = pd.get_dummies(test[names], dtype=float).reindex(columns=known.columns, fill_value=0.0)
    scale = known.fillna(known.mean()).std(ddof=0).replace(0, 1)
    return [((table - known.mean()) / scale).fillna(0).to_numpy(float) for table in (known, unknown)]
