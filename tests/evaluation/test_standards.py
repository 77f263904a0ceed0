import numpy as np
import pandas as pd
import pytest
import scipy.stats

from ppgjax.evaluation import regression, standards
from ppgjax.evaluation.bootstrap import Bootstrap
from ppgjax.evaluation.report import summary
from ppgjax.runs.store.migrations import upgrade_metrics
from ppgjax.tasks.targets import Number


def score(errors, subjects):
    target, truth = Number("sbp", "mmHg", 120.0, 10.0, "mae"), pd.Series(np.full(len(errors), 120.0))
    return regression.score(target, truth, pd.DataFrame({"sbp": truth + errors}), Bootstrap(pd.Series(subjects)))


def standardised(count):
    values = np.random.default_rng(0).normal(size=count)
    return (values - values.mean()) / values.std(ddof=1)


def study(bias, between, within, subjects=85):
    """Three errors a subject, with exactly this mean and these SDs."""
    errors = bias + between * standardised(subjects)[:, None] + within * np.array([-1, 0, 1])
    return score(errors.ravel(), np.arange(subjects).repeat(3))


@pytest.mark.parametrize(
    ("percent", "grade"),
    [((60, 85, 95), "A"), ((59, 85, 95), "B"), ((50, 75, 89), "C"), ((99, 99, 99), "A"), ((40, 64, 85), "D")],
)
def test_bhs_borders(percent, grade):
    assert standards.bhs_grade(np.repeat([5.0, -10.0, 15.0, 16.0], np.diff([0, *percent, 100]))) == grade


@pytest.mark.parametrize(
    ("bias", "between", "within", "first", "second"),
    [
        (0, 6.9, 1, True, True),
        (0, 7.6, 1, True, False),
        (-4.2, 5.48, 1, True, True),
        (-4.2, 5.50, 1, True, False),
        (0, 2, 9.6, False, True),
        (5.1, 1, 1, False, False),
    ],
)
def test_aami_needs_both_criteria(bias, between, within, first, second):
    scores = study(bias, between, within)
    criteria = scores["aami_criteria"]
    assert (criteria["criterion_1"], criteria["criterion_2"], scores["aami"]) == (first, second, first and second)
    assert criteria["subject_sd"] == pytest.approx(between)


def test_criterion_2_keeps_85_percent_of_subjects_within_10_mmhg():
    errors = scipy.stats.norm(np.arange(51) / 10, standards.MOST_SUBJECT_SD_MMHG)
    np.testing.assert_allclose(errors.cdf(10) - errors.cdf(-10), 0.85, atol=0.0015)


def test_nothing_is_graded_on_fewer_than_85_subjects():
    few, enough = study(0, 1, 1, subjects=84), study(0, 1, 1)
    assert (few["bhs"], few["aami"], few["ieee1708"]) == (None, False, None)
    assert summary.grade_cells(enough, 85) == {"BHS": "A", "AAMI": "met", "IEEE 1708": "A"}


def test_ieee_limits_the_bias():
    assert [study(bias, 0.1, 0.1)["ieee1708"] for bias in (4.9, 5.5, -6.5)] == ["A", "D", "D"]


def test_grades_of_earlier_releases_claim_no_more_than_was_checked():
    stored = {"mae": 5.8, "me": 5.5, "bhs": "C", "aami": False, "ieee1708": "B"}
    stored = upgrade_metrics({"test": {"sbp": stored}, "baselines": {}, "verdicts": {}}, {})["test"]["sbp"]
    assert summary.grade_cells(stored, 10) == {}
    assert summary.grade_cells(stored, 90)["IEEE 1708"] == "D"
    assert summary.grade_cells(stored | {"me": 0.0, "aami": True}, 90)["AAMI"] == "criterion 1 only"


def test_limits_of_agreement_match_the_worked_example_of_bland_and_altman_2007():
    """Errors with the paper's sizes, mean (0.6021667) and mean squares (4.2090856 and 0.170714026)."""
    subjects = np.arange(12).repeat([5, 4, 6, 5, 6, 4, 4, 6, 3, 5, 6, 6])
    noise = pd.Series(standardised(60))
    between = noise.groupby(subjects).transform("mean")
    within = noise - between
    between *= np.sqrt(11 * 4.2090856 / (between**2).sum())
    within *= np.sqrt(48 * 0.170714026 / (within**2).sum())
    scores = score(0.6021667 + between + within, subjects)
    assert (scores["loa_low"], scores["loa_high"]) == pytest.approx((-1.3394565, 2.5437899), abs=1e-6)
    assert scores["loa_low_ci"][0] < scores["loa_low"] < scores["loa_low_ci"][1]


def test_limits_of_agreement_without_repeats_are_the_usual_ones_and_one_subject_has_none():
    errors = 2 + 3 * standardised(20)
    assert score(errors, np.arange(20))["loa_high"] == pytest.approx(2 + 1.96 * 3)
    assert score(errors, np.zeros(20))["loa_high"] is None
