import numpy as np
import pandas as pd
import pytest
import scipy.stats

from ppgjax.evaluation import classification, intervals
from ppgjax.evaluation.bootstrap import Bootstrap
from ppgjax.tasks.targets import Category


@pytest.mark.parametrize("count", [9, 14, 19, 50])
def test_a_new_subject_is_covered_as_often_as_the_rank_says(count):
    draws, subjects = np.random.default_rng(0).normal(size=(600, count)), pd.Series(range(count))
    coverage = np.mean([2 * scipy.stats.norm.cdf(intervals.half_width(errors, subjects)) - 1 for errors in draws])
    assert coverage == pytest.approx(np.ceil(0.9 * (count + 1)) / (count + 1), abs=0.01)


def test_a_subject_with_many_windows_has_no_more_say():
    errors = np.concatenate([np.zeros(10_000), np.arange(1.0, 20.0)])
    assert intervals.half_width(errors, pd.Series([0] * 10_000 + list(range(1, 20)))) in (17, 18)


def test_too_few_errors_give_no_interval():
    assert intervals.fit(pd.DataFrame({"sbp": np.ones(8)}), pd.Series(range(8))) == {}


@pytest.mark.parametrize(("frequency", "error"), [(0.75, 0.0), (0.25, 0.5)])
def test_the_calibration_error_is_the_distance_from_the_frequency(frequency, error):
    target, truth = Category("class", ["no", "yes"], [0.5, 0.5]), np.where(np.arange(40) < 40 * frequency, "yes", "no")
    estimates = pd.DataFrame(target.from_probabilities(np.tile([0.25, 0.75], (40, 1))))
    scores = classification.score(target, pd.Series(truth), estimates, Bootstrap(pd.Series(range(40))))
    assert scores["ece"] == pytest.approx(error)
