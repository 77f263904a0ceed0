import numpy as np
import pandas as pd
import pytest

from ppgjax.methods.track_bp import intervals
from ppgjax.methods.track_bp import scores as tracking


def test_scores_of_estimates_that_follow_half_of_each_change():
    change = np.tile([-40.0, -20.0, 4.0, 20.0], 6)
    test = pd.DataFrame({"subject": np.repeat(list("abcdef"), 4), "sbp": 110 + change, "dbp": 70 + change})
    test = test.assign(record=test.subject, record_windows=10, record_usable=9, record_labelled=8)
    cuff = pd.DataFrame({"sbp": 110.0, "dbp": 70.0}, test.index)
    model = cuff.add(change / 2, axis=0)
    model = model.join((model - 11).add_suffix("_low")).join((model + 11).add_suffix("_high"))
    methods = dict.fromkeys(tracking.METHODS, cuff) | {"model": model.assign(minutes_since_cuff=np.abs(change))}
    test = test.join(tracking.as_columns(dict.fromkeys([*tracking.SCHEDULES, tracking.NOISY], methods)))
    scores = tracking.score(test, methods["model"], methods)

    sbp = scores["schedules"]["30"]["sbp"]
    assert (sbp["model"]["mae"], sbp["repeated_cuff"]["ratio"], sbp["model"]["coverage"]) == (10.5, 0.5, 0.75)
    assert (sbp["by_age"]["minutes"], sbp["by_age"]["model"]) == ([4, 20, 40], [2, 10, 20])
    assert scores["changes"]["sbp"]["large"] == 18
    assert scores["changes"]["sbp"]["model"] == {"median": 0.5, "percentile_85": 0.5, "concordance": 1}
    assert scores["changes"]["sbp"]["repeated_cuff"] == {"median": 1, "percentile_85": 1, "concordance": 0}
    # The true mean pressures are 43, 63, 87 and 103, and the estimates 63, 73, 85 and 93.
    assert scores["low_pressure"]["model"] == {"sensitivity": 0.5, "specificity": 1, "precision": 1, "auroc": 1}
    assert (scores["time_without_estimate"], scores["labelled_and_scored"]) == pytest.approx((0.1, 0.5))


def test_intervals_of_a_random_walk_grow_with_the_root_of_time():
    rng = np.random.default_rng(0)
    minutes = np.exp(rng.uniform(0, np.log(80), 40_000))
    errors = rng.normal(size=(2, len(minutes))) * np.sqrt(minutes)[None]
    rows = pd.DataFrame({"subject": rng.integers(20, size=len(minutes)), "sbp": 2 * errors[0], "dbp": errors[1]})
    rows[tracking.SINCE] = minutes
    widths = intervals.half_widths(intervals.fit(rows), np.array([4.0, 36.0]))
    assert widths == pytest.approx(1.645 * np.array([[4, 2], [12, 6]]), rel=0.06)
    assert np.isnan(intervals.half_widths(intervals.fit(rows[rows.subject < 8]), minutes[:1])).all()
