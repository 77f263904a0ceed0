import numpy as np
import pandas as pd
import pytest
import scipy.stats

from ppgjax.evaluation import classification, intervals
from ppgjax.evaluation.bootstrap import Bootstrap
from ppgjax.evaluation.report.summary import with_interval
from ppgjax.runs.store.migrations import upgrade_metrics
from ppgjax.tasks.targets import Category


@pytest.mark.parametrize("count", [9, 14, 19, 50])
def test_a_new_subject_with_one_window_is_covered_nine_times_in_ten(count):
    draws, subjects = np.random.default_rng(0).normal(size=(600, count)), pd.Series(range(count))
    coverage = np.mean([2 * scipy.stats.norm.cdf(intervals.half_width(errors, subjects)) - 1 for errors in draws])
    assert coverage == pytest.approx(0.9, abs=0.015)


def test_a_subject_with_many_windows_has_no_more_say():
    errors = np.concatenate([np.zeros(10_000), np.arange(1.0, 20.0)])
    assert intervals.half_width(errors, pd.Series([0] * 10_000 + list(range(1, 20)))) == pytest.approx(17.9)


def windows_of(rng, subjects, between=15, within=5):
    """Errors that by default are mostly the person's own, with unequal numbers of windows."""
    who = np.repeat(np.arange(subjects), rng.integers(5, 40, subjects))
    return rng.normal(0, between, subjects)[who] + rng.normal(0, within, len(who)), pd.Series(who)


@pytest.mark.parametrize("subjects", [5, 7, 11, 40])
def test_the_bootstrap_keeps_its_word(subjects):
    rng, truth, hits = np.random.default_rng(0), np.hypot(15, 5) * np.sqrt(2 / np.pi), []
    for _ in range(500):
        errors, who = windows_of(rng, subjects)
        bootstrap = Bootstrap(who)
        scores = bootstrap.summarise({"mae": bootstrap.mean(np.abs(errors))})
        hits += [scores["mae_ci"][0] <= truth <= scores["mae_ci"][1]] if scores["mae_ci"] else []
    assert len(hits) > 450
    assert 0.935 < np.mean(hits) < 0.99


@pytest.mark.parametrize("subjects", [9, 12, 30])
@pytest.mark.parametrize("spreads", [(15, 0), (15, 5), (10, 10), (0, 5)])
def test_an_unseen_subjects_window_is_covered_nine_times_in_ten(subjects, spreads):
    rng = np.random.default_rng(0)
    widths = np.array([intervals.half_width(*windows_of(rng, subjects, *spreads)) for _ in range(200)])
    assert 0.88 <= np.mean(2 * scipy.stats.norm.cdf(widths / np.hypot(*spreads)) - 1) < 0.93


def test_further_windows_of_the_same_people_are_covered_nine_times_in_ten():
    who = np.repeat(np.arange(10), [2000] * 9 + [500])
    errors = np.random.default_rng(0).normal(size=(2, len(who))) * np.where(who == 9, 20, 2)
    fitted = intervals.fit(pd.DataFrame({"sbp": errors[0]}), pd.Series(who), same_people=True)["sbp"]
    assert np.mean(np.abs(errors[1]) <= fitted["half_width"]) == pytest.approx(0.9, abs=0.01)


def test_many_windows_of_eight_people_give_no_interval():
    errors, who = windows_of(np.random.default_rng(0), 8)
    fitted = intervals.fit(table := pd.DataFrame({"sbp": errors}), who)
    assert intervals.with_bounds(table, fitted).sbp_low.isna().all()


def test_intervals_after_a_calibration_cover_a_drifting_pressure():
    rng, places = (
        np.random.default_rng(0),
        pd.MultiIndex.from_product([range(200), range(40)], names=["record", "start"]),
    )
    rows = places.to_frame(index=False).assign(subject=lambda x: x.record)
    drift = rng.normal(0, 2, (200, 40)).cumsum(axis=1).ravel()
    rows["sbp"] = rng.normal(120, 20, 200).repeat(40) + drift
    fitted = intervals.fit_calibrated(120 - rows[["sbp"]], rows)["offset"]["sbp"]
    assert 2 * scipy.stats.norm.cdf(fitted["half_width"] / (2 * np.sqrt(30))) - 1 == pytest.approx(0.9, abs=0.04)
    cuff = rows.assign(sbp=rows.sbp - drift).round(6)
    assert intervals.fit_calibrated(120 - cuff[["sbp"]], cuff)["offset"]["sbp"]["half_width"] is None


@pytest.mark.parametrize(("frequency", "error"), [(0.75, 0.0), (0.25, 0.5)])
def test_the_calibration_error_is_the_distance_from_the_frequency(frequency, error):
    target, truth = Category("class", ["no", "yes"], [0.5, 0.5]), np.where(np.arange(40) < 40 * frequency, "yes", "no")
    estimates = pd.DataFrame(target.from_probabilities(np.tile([0.25, 0.75], (40, 1))))
    scores = classification.score(target, pd.Series(truth), estimates, Bootstrap(pd.Series(range(40))))
    assert scores["ece"] == pytest.approx(error)


def test_the_calibration_error_has_no_interval_since_resampling_inflates_it():
    # Exactly calibrated: of the 20 people who are given 0.05, one has the class; of those given 0.15, three; and so on.
    chance = np.repeat(np.arange(0.05, 1, 0.1), 20)
    target, has_it = Category("class", ["no", "yes"], [0.5, 0.5]), np.tile(np.arange(20) + 0.5, 10) < 20 * chance
    estimates = pd.DataFrame(target.from_probabilities(np.column_stack([1 - chance, chance])))
    truth = pd.Series(np.where(has_it, "yes", "no"))
    scores = classification.score(target, truth, estimates, Bootstrap(pd.Series(range(200))))
    assert scores["ece"] == pytest.approx(0)
    assert with_interval(scores, "ece", 3) == "0.000"
    assert scores["auroc_ci"][0] < scores["auroc"] < scores["auroc_ci"][1]

    stored = {"test": {"class": {"ece": 0.013, "ece_ci": [0.014, 0.126]}}, "baselines": {}, "verdicts": {}}
    assert with_interval(upgrade_metrics(stored, {})["test"]["class"], "ece", 3) == "0.013"
