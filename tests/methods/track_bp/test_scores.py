import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from ppgjax.methods.track_bp import low_pressure, report, scores
from ppgjax.methods.track_bp.cases import METHODS

PRESSURES = ["sbp", "dbp", "map"]


def scored(true, estimated):
    """Six people with the same changes from a reading of 110/70 (83), a minute apart."""
    people, count = np.repeat(list("abcdef"), len(true)), 6
    minutes = np.tile(np.arange(len(true)) * 3.0, count)
    cuff = pd.DataFrame({"sbp": 110.0, "dbp": 70.0, "map": 83.0}, range(len(people)))
    test = cuff.add(np.tile(true, count), axis=0).assign(subject=people, record=people, start=60 * minutes)
    test = test.assign(record_windows=10, record_usable=9, record_labelled=8, case="30", low_mmhg=65.0, aim=0.8)
    model = cuff.add(np.tile(estimated, count), axis=0)
    model = model.join((model - 11).add_suffix("_low")).join((model + 11).add_suffix("_high"))
    methods = dict.fromkeys(METHODS, cuff) | {
        "model": model.assign(minutes_since_cuff=minutes, trust=1, cuff_doubted=0)
    }
    return scores.score(test.join([x.assign(risk=-x["map"]).add_prefix(f"30:{name}:") for name, x in methods.items()]))


def test_scores_of_estimates_that_follow_half_of_each_change():
    change = np.array([-40.0, -20.0, 4.0, 20.0])
    found = scored(change, change / 2)
    sbp = found["schedules"]["30"]["sbp"]
    assert (sbp["model"]["mae"], sbp["repeated_cuff"]["ratio"], sbp["model"]["coverage"]) == (10.5, 0.5, 0.75)
    assert (sbp["by_age"]["minutes"], sbp["by_age"]["model"]) == ([0, 3, 7.5], [20, 10, 6])
    assert found["changes"]["sbp"]["model"] == {"pairs": 36, "median": 0.5, "percentile_85": 0.5, "concordance": 1}
    assert found["changes"]["sbp"]["repeated_cuff"] == {"pairs": 36, "median": 1, "percentile_85": 1, "concordance": 0}
    assert (found["time_without_pulse"], found["labelled_and_scored"]) == pytest.approx((0.1, 0.5))


def test_a_false_change_is_punished_and_a_small_one_is_not_judged():
    found = scored(np.array([0.0, 1.0, 2.0]), np.array([0.0, -1.0, -18.0]))["changes"]["sbp"]
    assert found["model"]["pairs"] == 12
    assert found["model"]["median"] == pytest.approx((20 / 18 + 18 / 17) / 2)
    assert (found["model"]["concordance"], found["repeated_cuff"]["concordance"]) == (0, None)


def test_the_auroc_is_scikit_learns_and_true_chances_are_calibrated():
    rng = np.random.default_rng(0)
    chances = rng.beta(0.5, 3, 20_000)
    is_low = rng.random(len(chances)) < chances
    rows = pd.DataFrame({"subject": rng.integers(8, size=len(chances)), "map": np.where(is_low, 60, 80)})
    cuff = pd.DataFrame({"map": np.where(chances > 0.4, 60, 80), "risk": chances > 0.4}, dtype=float)
    methods = {"model": pd.DataFrame({"risk": chances, "hypotension": chances}), "repeated_cuff": cuff}
    found = low_pressure.score(rows, methods, 65.0)["methods"]["model"]
    assert found["auroc"] == pytest.approx(roc_auc_score(is_low, chances), abs=1e-3)
    assert found["sensitivity"] == pytest.approx((chances > 0.4)[is_low].mean(), abs=0.005)
    assert found["calibration_error"] < 0.01


def test_episodes_minutes_gained_and_false_alarms_of_an_hour_that_is_worked_by_hand():
    starts = 10.0 * np.arange(360)

    def during(*spans):
        return np.any([(starts >= first) & (starts < last) for first, last in spans], axis=0)

    is_low = during((100, 200), (1000, 1030), (2000, 2100))  # The second is too short for an episode.
    alarms = during((50, 60), (110, 400), (1000, 1010), (3000, 3100))
    rows = pd.DataFrame({"subject": "a", "record": "a", "start": starts, "map": np.where(is_low, 60, 80)})
    model = pd.DataFrame(
        {"risk": alarms, "alarm": alarms, "map": 80, "minutes_since_cuff": starts % 900 / 60}, dtype=float
    )
    events = low_pressure.score(rows, {"model": model, "repeated_cuff": model}, 65.0)["methods"]["model"]["events"]
    assert (events["episodes"], events["found"]) == (2, 0.5)
    assert (events["gained"], events["false"]) == pytest.approx(((900 - 120) / 60 / 2, 2))


def test_an_estimate_far_from_the_others_is_drawn_as_a_dot():
    columns = [f"{name}{bound}" for name in ("sbp", "dbp") for bound in ("", "_low", "_high")]
    rows = pd.DataFrame(100.0, range(3), columns).assign(start=[0.0, 10.0, 600.0], sbp_cuff=120.0, dbp_cuff=80.0)
    rows = rows.assign(basis="pulse", cuff_doubted=False, hypotension=np.nan)
    line = report.trace_figure(rows, {"time": [0.0], "sbp": [120.0], "dbp": [80.0]}).axes[0].lines[0]
    assert (line.get_marker(), list(line.get_xdata()[line.get_markevery()])) == (".", [10.0])


def test_no_false_alarm_in_ten_people_claims_no_certainty():
    people, starts = np.repeat(list("abcdefghij"), 30), np.tile(10.0 * np.arange(30), 10)
    is_low = starts >= 200
    rows = pd.DataFrame({"subject": people, "record": people, "start": starts, "map": np.where(is_low, 60, 80)})
    model = pd.DataFrame({"risk": is_low, "alarm": is_low, "map": 80, "minutes_since_cuff": starts / 60}, dtype=float)
    events = low_pressure.score(rows, {"model": model, "repeated_cuff": model}, 65.0)["methods"]["model"]["events"]
    assert (events["false"], events["false_ci"]) == (0, None)
