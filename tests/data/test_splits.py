import numpy as np
import pandas as pd
import pytest

from experiments.configs.common import base_config
from ppgjax import InputError
from ppgjax.data.splits import split
from ppgjax.methods.features_bp.ensemble.members import subject_folds


def table(subjects):
    return pd.DataFrame({"subject": np.repeat([f"s{i:03}" for i in range(subjects)], 7), "digest": range(7 * subjects)})


def data(**fields):
    config = base_config().data
    config.update(fields)
    return config


@pytest.mark.parametrize("subjects", [3, 4, 10, 100])
def test_a_subject_falls_in_one_part_and_no_part_is_empty(subjects):
    parts = split(table(subjects), data(), 0)
    assert (parts.groupby(table(subjects).subject).nunique() == 1).all()
    assert set(parts) == {"train", "validation", "test"}


def test_the_example_split_has_the_shares_asked_for_and_shares_people():
    parts = split(table(100), data(split="example"), 0)
    assert parts.value_counts().to_dict() == {"train": 490, "test": 140, "validation": 70}
    assert parts.groupby(table(100).subject).nunique().max() == 3


@pytest.mark.parametrize("related", [False, True])
def test_folds_test_everyone_once(related):
    tested = sum(split(table(23), data(folds=5, fold=fold), 1, related) == "test" for fold in range(5))
    assert (tested == 1).all()


@pytest.mark.parametrize("subjects", [4, 7, 10, 14, 53])
@pytest.mark.parametrize("folds", [{}, {"folds": 4, "fold": 0}, {"folds": 4, "fold": 3}])
def test_related_neighbours_are_never_in_training_and_test(subjects, folds):
    for seed in range(4):
        parts = split(table(subjects), data(**folds), seed, neighbours_related=True).to_numpy()
        assert not any({a, b} == {"train", "test"} for a, b in zip(parts, np.roll(parts, 1), strict=True))


def test_nor_are_they_in_inner_folds():
    folds = subject_folds(table(17).subject.to_numpy(str), 5, 0, related=True)
    assert (sum(fold.held for fold in folds) == 1).all()
    for inside, held in folds:
        assert inside.any()
        assert np.abs(np.subtract.outer(np.flatnonzero(inside) // 7, np.flatnonzero(held) // 7)).min() == 2


def test_the_split_follows_the_seed_and_not_the_order_of_rows():
    rows = table(30)
    assert split(rows[::-1], data(), 0).sort_index().equals(split(rows, data(), 0))
    assert not split(rows, data(), 1).equals(split(rows, data(), 0))


def test_too_few_subjects_are_refused():
    with pytest.raises(InputError, match="needs 3 subjects"):
        split(table(2), data(), 0)
