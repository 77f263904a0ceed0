"""Scores for following a pressure between cuff readings: by schedule, by the reading's age, and on changes."""

from typing import Any

import numpy as np
import pandas as pd

from ppgjax.data.windows import spread
from ppgjax.evaluation.bootstrap import Bootstrap, ratio
from ppgjax.methods.track_bp import cases, low_pressure
from ppgjax.methods.track_bp.cases import RECENT, REPEATED, Methods
from ppgjax.methods.track_bp.cuffs import PRESSURES
from ppgjax.methods.track_bp.following import DOUBTED, SINCE, TRUST
from ppgjax.methods.track_bp.network import HISTORY, MODEL
from ppgjax.methods.track_bp.task import COUNTS

WITHOUT_PPG = (REPEATED, RECENT, HISTORY)
AGES_MINUTES = (0, 2, 5, 10, 15, 20, 30, 45, 60, 90, 120, 180, 240)
LARGE_CHANGE_MMHG = {"sbp": 15.0, "dbp": 10.0, "map": 12.0}  # Those that ISO 81060-3 tests.
CLEAR_CHANGE_MMHG = {"sbp": 10.0, "dbp": 5.0, "map": 7.0}  # A smaller one has no direction worth agreeing with.
MOST_MOMENTS = 60  # Between two readings, for pairs. Their number grows with the square of this.


def score(test: pd.DataFrame) -> dict[str, Any]:
    """Give the `tracking` of metrics.json, in mmHg and shares, from the test table that `Bench.test` has made."""
    main, limit = test.case.iloc[0], float(test.low_mmhg.iloc[0])
    windows, usable, labelled = test.groupby("record")[COUNTS].first().sum().tolist()
    scores: dict[str, Any] = {"main": main, "low_mmhg": limit, "aim": float(test.aim.iloc[0])}
    scores |= {"time_without_pulse": 1 - usable / windows, "labelled_and_scored": len(test) / labelled}
    scores |= {"schedules": {}, "low_pressure": {}}
    for case, rows, methods in cases.taken_apart(test):
        scores["schedules"][case] = _schedule(rows, methods)
        if case == main:
            scores["changes"] = _changes(rows, methods)
        if case == main or case.partition("±")[0] == cases.USUAL_FOR_ALARMS.name:
            scores["low_pressure"][case] = low_pressure.score(rows, methods, limit)
    return scores


def pairs_of_moments(rows: pd.DataFrame, minutes_since: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The positions of each earlier and later window that have no reading between them. `rows` are in order of time.

    A pair across a reading would give a method the credit for that.
    """
    pairs = []
    for places in rows.groupby([rows.record, low_pressure.reading_times(rows, minutes_since)]).indices.values():
        moments = places[spread(len(places), MOST_MOMENTS)]
        pairs.append(moments[np.array(np.triu_indices(len(moments), 1))])
    earlier, later = np.concatenate(pairs, axis=1)
    return earlier, later


def _schedule(rows: pd.DataFrame, methods: Methods) -> dict[str, Any]:
    bootstrap, model = Bootstrap(rows.subject), methods[MODEL]
    scores: dict[str, Any] = {"windows": len(rows)}
    scores |= {"fallen_back": float((model[TRUST] < 0.5).mean()), "doubted": float(model[DOUBTED].mean())}
    for name in PRESSURES:
        errors = pd.DataFrame({method: (x[name] - rows[name]).abs() for method, x in methods.items()})
        draws = {method: bootstrap.mean(errors[method].to_numpy()) for method in methods}
        own = scores[name] = {method: bootstrap.summarise({"mae": draws[method]}) for method in methods}
        for baseline in list(methods)[1:]:  # Each ratio is the model's MAE over the baseline's, on the same draws.
            own[baseline] |= bootstrap.summarise({"ratio": ratio(draws[MODEL], draws[baseline])})
        scores[name]["best_without_ppg"] = min((x for x in WITHOUT_PPG if x in draws), key=lambda x: draws[x][0])
        low, high = model[f"{name}_low"], model[f"{name}_high"]
        if low.notna().all():
            errors = errors.assign(coverage=rows[name].between(low, high), half_width=(high - low) / 2)
            own[MODEL] |= bootstrap.summarise({"coverage": bootstrap.mean(errors.coverage.to_numpy())})
        by_age = errors.assign(minutes=model[SINCE]).groupby(np.digitize(model[SINCE], AGES_MINUTES))
        own["by_age"] = by_age.mean().assign(windows=by_age.size()).to_dict("list")
    return scores


def _changes(rows: pd.DataFrame, methods: Methods) -> dict[str, Any]:
    """How well each method follows changes. A pair counts if either its true or its estimated change is large.

    As in ISO 81060-3, the error is a share of the larger of the two, and each person's percentiles are averaged.
    """
    earlier, later = pairs_of_moments(rows, methods[MODEL][SINCE])
    subjects = pd.factorize(rows.subject)[0][earlier]
    scores: dict[str, Any] = {name: {} for name in PRESSURES}
    for name in PRESSURES:
        for method, estimates in methods.items():
            true, estimated = (x[name].to_numpy()[later] - x[name].to_numpy()[earlier] for x in (rows, estimates))
            size = np.maximum(np.abs(true), np.abs(estimated))
            large, clear = size >= LARGE_CHANGE_MMHG[name], size >= CLEAR_CHANGE_MMHG[name]
            errors = pd.Series(np.abs(estimated - true)[large] / size[large]).groupby(subjects[large])
            scores[name][method] = {
                "pairs": int(large.sum()),
                "median": float(errors.median().mean()) if large.any() else None,
                "percentile_85": float(errors.quantile(0.85).mean()) if large.any() else None,
                "concordance": float(np.mean((true * estimated)[clear] > 0)) if clear.any() else None,
            }
    return scores
