"""Scores for finding a low mean pressure: window by window, and by its episodes. All have paired intervals."""

from typing import Any

import numpy as np
import pandas as pd

from ppgjax.evaluation.bootstrap import Bootstrap, ratio
from ppgjax.methods.track_bp.cases import ALARM, REPEATED, RISK, Methods
from ppgjax.methods.track_bp.following import CHANCE, SINCE
from ppgjax.methods.track_bp.network import MODEL

THRESHOLDS = 200  # The ROC curve is traced at so many quantiles of the risk.
CHANCE_BORDERS = (0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7)
EPISODE_SECONDS = 60.0
PAUSE_SECONDS = 30.0  # An episode or an alarm goes on across so long a pause between scored windows.


def score(rows: pd.DataFrame, methods: Methods, limit: float) -> dict[str, Any]:
    """Score each method on the windows `rows`, in order of time. That needs some low ones, and some others."""
    is_low, bootstrap = (rows["map"] < limit).to_numpy(), Bootstrap(rows.subject)
    scores: dict[str, Any] = {"share": float(is_low.mean()), "methods": {}}
    if is_low.all() or not is_low.any():
        return scores
    cuff_is_low = (methods[REPEATED]["map"] < limit).to_numpy()
    caught, false = (_rate(bootstrap, cuff_is_low & among, among) for among in (is_low, ~is_low))
    scores |= bootstrap.summarise({"cuff_sensitivity": caught, "cuff_specificity": 1 - false})
    for method, estimates in methods.items():
        falses, trues = _roc(bootstrap, estimates[RISK].to_numpy(), is_low)
        matched = np.array([np.interp(*each) for each in zip(false, falses, trues, strict=True)])
        matched = caught if method == REPEATED else matched
        draws = {"auroc": np.trapezoid(trues, falses), "sensitivity": matched, "ratio": ratio(matched, caught)}
        own = bootstrap.summarise(draws) | {"roc": np.round([falses[0, ::4], trues[0, ::4]], 4).tolist()}
        if CHANCE in estimates and estimates[CHANCE].notna().all():
            own |= _calibration(estimates[CHANCE].to_numpy(), is_low)
        if ALARM in estimates and estimates[ALARM].notna().all():
            alarms = (estimates[ALARM] == 1).to_numpy()
            own["events"] = _events(rows, reading_times(rows, methods[MODEL][SINCE]), is_low, alarms, bootstrap)
        scores["methods"][method] = own
    return scores


def reading_times(rows: pd.DataFrame, minutes_since: pd.Series) -> pd.Series:
    """The second at which each window's latest reading was taken."""
    times = rows.start - 60 * minutes_since
    is_new = (times.diff().abs() > 1) | (rows.record != rows.record.shift())  # The minutes are stored as float32.
    return times.where(is_new).ffill()


def _rate(bootstrap: Bootstrap, amounts: np.ndarray, among: np.ndarray) -> np.ndarray:
    """In each draw, the sum of one number of the windows over the sum of another."""
    return ratio(*(bootstrap.counts @ np.bincount(bootstrap.codes, x, bootstrap.subjects) for x in (amounts, among)))


def _roc(bootstrap: Bootstrap, risk: np.ndarray, is_low: np.ndarray) -> list[np.ndarray]:
    """The shares of the other and of the low windows that pass each threshold, both as (draws, thresholds)."""
    places = np.digitize(-risk, np.quantile(-risk, np.arange(1, THRESHOLDS) / THRESHOLDS)) + 1
    shares = []
    for among in (~is_low, is_low):
        counts = np.zeros((bootstrap.subjects, THRESHOLDS + 1))
        np.add.at(counts, (bootstrap.codes[among], places[among]), 1)
        passed = bootstrap.counts @ counts.cumsum(axis=1)
        shares.append(ratio(passed, passed[:, -1:]))
    return shares


def _calibration(chances: np.ndarray, is_low: np.ndarray) -> dict[str, Any]:
    """The true share of low windows among those of like chance, and how far the two lie apart on average."""
    groups = pd.DataFrame({"chance": chances, "share": is_low}).groupby(np.digitize(chances, CHANCE_BORDERS))
    bins = groups.mean().assign(windows=groups.size())
    error = np.average((bins.chance - bins.share).abs(), weights=bins.windows)
    return {"calibration": bins.to_dict("list"), "calibration_error": float(error)}


def _events(
    rows: pd.DataFrame, taken: pd.Series, is_low: np.ndarray, alarms: np.ndarray, bootstrap: Bootstrap
) -> dict[str, Any]:
    """Episodes are found if the alarm is on at any time in them. An alarm is false if no window in it is low.

    The minutes gained run from the alarm to the next reading after the episode began, and are 0 for one that is missed.
    """
    starts, records = rows.start.to_numpy(float), rows.record.to_numpy()
    is_same_record = np.append(False, records[1:] == records[:-1])
    pauses = np.diff(starts, prepend=-np.inf)
    seconds = pauses[is_same_record].min(initial=PAUSE_SECONDS)  # The length of a window.
    goes_on = is_same_record & (pauses - seconds <= PAUSE_SECONDS)
    # Each window's next reading. After a recording's last, its end stands for one.
    following = taken.where(taken != taken.shift()).groupby(records).shift(-1).groupby(records).bfill()
    following = following.fillna(rows.start.groupby(records).transform("max") + seconds).to_numpy()

    episodes, found, gained, false = np.zeros((4, len(rows)))  # Each is counted at its first window.
    for first, stop in _runs(is_low, goes_on):
        if starts[stop - 1] + seconds - starts[first] >= EPISODE_SECONDS:
            episodes[first], found[first] = 1, alarms[first:stop].any()
            raised = starts[first + alarms[first:stop].argmax()] + seconds
            gained[first] = found[first] * max(following[first] - raised, 0) / 60
    for first, stop in _runs(alarms, goes_on):
        false[first] = not is_low[first:stop].any()

    hours = np.full(len(rows), seconds / 3600)
    draws = {
        "found": _rate(bootstrap, found, episodes),
        "sensitivity": _rate(bootstrap, alarms & is_low, is_low),
        "specificity": _rate(bootstrap, ~alarms & ~is_low, ~is_low),
        "gained": _rate(bootstrap, gained, episodes),
        "false": _rate(bootstrap, false, hours),
    }
    return bootstrap.summarise(draws) | {"episodes": int(episodes.sum())}


def _runs(holds: np.ndarray, goes_on: np.ndarray) -> list[tuple[int, int]]:
    """The first position of each unbroken stretch in which something holds, and the position after its last."""
    is_joined = np.append(holds & np.roll(holds, 1) & goes_on, False)
    firsts, lasts = np.flatnonzero(holds & ~is_joined[:-1]), np.flatnonzero(holds & ~is_joined[1:])
    return list(zip(firsts.tolist(), (lasts + 1).tolist(), strict=True))
