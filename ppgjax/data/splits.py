"""Splitting examples into training, validation and test."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from ppgjax.data.digests import digest
from ppgjax.errors import InputError, choose

SUBSETS = ("train", "validation", "test")
EVERYONE = "everyone"  # The `data.split` of a final model, which holds nobody out.
UNITS = {"subject": "subject", "example": "digest"}


def split(
    table: pd.DataFrame,
    config: ConfigDict,
    seed: int,
    neighbours_related: bool = False,
    given: Mapping[str, str] | None = None,
) -> pd.Series:
    """Put each example in the training, validation or test subset.

    With `neighbours_related`, subjects that sort next to each other may be one person, so validation subjects lie
    between the training and the test subjects. `given` holds each subject's subset, if the data set has its own split.
    """
    column = choose(UNITS, config.split, "data.split")
    if given and column == "subject" and not config.folds:
        parts = table.subject.map(given)
        if empty := set(SUBSETS) - set(parts):
            raise InputError(f"no usable example falls in this data set's {empty.pop()} part; raise data.max_examples")
        return parts
    units = sorted(table[column].unique().tolist())
    guards = 2 if neighbours_related and config.split == "subject" else 1
    needed = max(2 + guards, config.folds)
    if len(units) < needed:
        raise InputError(f"this split needs {needed} {config.split}s with examples, not {len(units)}; use more data")
    if guards == 2:
        turn = int(digest(seed), 16) % len(units)
        ring = units[turn:] + units[:turn]
    else:
        ring = sorted(units, key=lambda unit: digest(seed, unit))
    return table[column].map(dict(zip(ring, _subsets_around_ring(len(ring), config, guards), strict=True)))


def undersampled(training: pd.DataFrame, thinning: ConfigDict | None, seed: int) -> pd.DataFrame:
    """Drop training examples of common pressures.

    Taken in random order, an example stays if the bin of its SBP or that of its DBP still has room.

    `training` has a row an example, with `sbp` and `dbp` in mmHg. `thinning` is the config's section: `bin_mmhg`, and
    a bin's `capacity` as a multiple of the mean bin's count. With none, or a capacity of 0, every row stays.
    """
    if not (thinning and thinning.capacity):
        return training
    bins = training[["sbp", "dbp"]].sample(frac=1, random_state=seed) // thinning.bin_mmhg
    room = {name: math.ceil(thinning.capacity * len(bins) / bins[name].nunique()) for name in bins}
    stays = (bins.groupby("sbp").cumcount() < room["sbp"]) | (bins.groupby("dbp").cumcount() < room["dbp"])
    return training[stays.reindex(training.index)]


def _subsets_around_ring(count: int, config: ConfigDict, fewest_validated: int) -> list[str]:
    """A subset for each place around a ring. Validation lies on both sides of test, so training never borders it."""
    start, tested = _test_arc(count, config, 1 + fewest_validated)
    validated = min(max(round(config.validation * count), fewest_validated), count - tested - 1)
    before, after = validated // 2, validated - validated // 2
    parts = ["test"] * tested + ["validation"] * after + ["train"] * (count - tested - validated)
    return np.roll(parts + ["validation"] * before, start).tolist()


def _test_arc(count: int, config: ConfigDict, spared: int) -> tuple[int, int]:
    """Where on the ring the test subset starts, and its size. At least `spared` places are left to the others."""
    if not config.folds:
        return 0, min(max(round(config.test * count), 1), count - spared)
    start, stop = (fold * count // config.folds for fold in (config.fold, config.fold + 1))
    if count - (stop - start) < spared:
        raise InputError(f"{config.folds} folds leave too little to train and validate on; use more folds")
    return start, stop - start
