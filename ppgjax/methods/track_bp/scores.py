"""Scores for following a pressure between cuff readings: by schedule, by the reading's age, and on changes.

The test table carries each schedule's estimates as further columns, so that pooled folds are scored as one run is.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from sklearn.metrics import roc_auc_score

from ppgjax.evaluation.bootstrap import Bootstrap, ratio
from ppgjax.methods.track_bp.task import COUNTS, PRESSURES

MODEL, REPEATED, HISTORY, PULSE_RATE = METHODS = ("model", "repeated_cuff", "cuff_history", "pulse_rate")
SINCE = "minutes_since_cuff"
SCHEDULES = {"5": 5.0, "15": 15.0, "30": 30.0, "60": 60.0, "once": np.inf}  # Minutes between readings.
NOISY = "noisy"  # The main schedule, with a cuff that errs.
CUFF_ERROR_MMHG = 5.0
AGES_MINUTES = (0, 2, 5, 10, 15, 20, 30, 45, 60, 90, 120, 180, 240)
LARGE_CHANGE_MMHG = {"sbp": 15.0, "dbp": 10.0}  # Those that ISO 81060-3 tests.
CLEAR_CHANGE_MMHG = {"sbp": 10.0, "dbp": 5.0}  # A smaller one has no direction worth agreeing with.
LOW_MEAN_MMHG = 65.0

Methods = Mapping[str, pd.DataFrame]  # The estimates of each of `METHODS`, of the same windows.


def with_cuff_error(pressures: Float[np.ndarray, "n 2"], rng: np.random.Generator) -> Float[np.ndarray, "n 2"]:
    """Add independent errors of `CUFF_ERROR_MMHG` (SD) to readings.

    Args:
        pressures: SBP and DBP in mmHg.
    """
    sbp, dbp = (pressures + rng.normal(0, CUFF_ERROR_MMHG, pressures.shape)).T
    dbp = np.maximum(dbp, CUFF_ERROR_MMHG)
    return np.column_stack([np.maximum(sbp, dbp + CUFF_ERROR_MMHG), dbp])


def as_columns(cases: Mapping[str, Methods]) -> pd.DataFrame:
    """Lay estimates side by side, to be joined to the test table.

    Returns:
        Columns such as `30:model:sbp`, NaN where a window stood for the cuff.
    """
    each = [x.add_prefix(f"{case}:{method}:") for case, methods in cases.items() for method, x in methods.items()]
    return pd.concat(each, axis=1).astype(np.float32)


def score(test: pd.DataFrame, estimates: pd.DataFrame, baselines: Methods) -> dict[str, Any]:
    """Score tracking.

    Returns the `tracking` of metrics.json, in mmHg and shares. A schedule that leaves no window to score is left out.
    """
    test = test.reset_index(drop=True)
    main = {name: x.reset_index(drop=True) for name, x in {**baselines, MODEL: estimates}.items() if name in METHODS}
    cases = {case: _case(test, case) for case in [*SCHEDULES, NOISY]}
    windows, usable, labelled = test.groupby("record")[COUNTS].first().sum().tolist()
    return {
        "schedules": {case: _schedule(*found) for case, found in cases.items() if len(found[0])},
        "changes": {name: _changes(test, main, name) for name in PRESSURES},
        "low_pressure": _low_pressure(test, main),
        "time_without_estimate": 1 - usable / windows,
        "labelled_and_scored": len(test) / labelled,
    }


def change_errors(true: np.ndarray, estimated: np.ndarray) -> np.ndarray:
    """Compute the error of each change as ISO 81060-3 does: over the larger of the true and the estimated change.

    Returns:
        Shares from 0 to 2.

    >>> change_errors(np.array([20.0, 20.0, -20.0]), np.array([15.0, 0.0, 40.0])).tolist()
    [0.25, 1.0, 1.5]
    """
    return np.abs(estimated - true) / np.maximum(np.abs(true), np.abs(estimated))


def _case(test: pd.DataFrame, case: str) -> tuple[pd.DataFrame, Methods]:
    """The windows that are scored on one schedule, and each method's estimates of them."""
    rows, methods = test[test[f"{case}:{MODEL}:sbp"].notna()], {}
    for method in METHODS:
        prefix = f"{case}:{method}:"
        own = {name: name.removeprefix(prefix) for name in rows if name.startswith(prefix)}
        methods[method] = rows[list(own)].rename(columns=own).astype(float)
    return rows, methods


def _schedule(rows: pd.DataFrame, methods: Methods) -> dict[str, Any]:
    bootstrap, model = Bootstrap(rows.subject), methods[MODEL]
    scores: dict[str, Any] = {"windows": len(rows)}
    for name in PRESSURES:
        errors = pd.DataFrame({method: (x[name] - rows[name]).abs() for method, x in methods.items()})
        draws = {method: bootstrap.mean(errors[method].to_numpy()) for method in METHODS}
        scores[name] = {method: bootstrap.summarise({"mae": draws[method]}) for method in METHODS}
        for baseline in METHODS[1:]:  # Each ratio is the model's MAE over the baseline's, on the same draws.
            scores[name][baseline] |= bootstrap.summarise({"ratio": ratio(draws[MODEL], draws[baseline])})
        low, high = model[f"{name}_low"], model[f"{name}_high"]
        if low.notna().all():
            errors = errors.assign(coverage=rows[name].between(low, high), half_width=(high - low) / 2)
            scores[name][MODEL] |= bootstrap.summarise({"coverage": bootstrap.mean(errors.coverage.to_numpy())})
        by_age = errors.assign(minutes=model[SINCE]).groupby(np.digitize(model[SINCE], AGES_MINUTES))
        scores[name]["by_age"] = by_age.mean().assign(windows=by_age.size()).to_dict("list")
    return scores


def _changes(test: pd.DataFrame, methods: Methods, name: str) -> dict[str, Any]:
    """How well each method follows the change since the last reading. A score without a window to judge is None."""
    cuff = methods[REPEATED][name].to_numpy(float)
    true = test[name].to_numpy(float) - cuff
    large, clear = np.abs(true) >= LARGE_CHANGE_MMHG[name], np.abs(true) >= CLEAR_CHANGE_MMHG[name]
    scores: dict[str, Any] = {"large": int(large.sum()), "clear": int(clear.sum())}
    for method in METHODS:
        estimated = methods[method][name].to_numpy(float) - cuff
        errors = change_errors(true[large], estimated[large])
        median, high = np.percentile(errors, [50, 85]).tolist() if large.any() else (None, None)
        scores[method] = {"median": median, "percentile_85": high, "concordance": _share((true * estimated)[clear] > 0)}
    return scores


def _low_pressure(test: pd.DataFrame, methods: Methods) -> dict[str, Any]:
    """How well each method detects a mean pressure under `LOW_MEAN_MMHG`."""
    is_low = _mean_pressure(test) < LOW_MEAN_MMHG
    scores: dict[str, Any] = {"share": _share(is_low)}
    for method in METHODS:
        estimated = _mean_pressure(methods[method])
        alarms = estimated < LOW_MEAN_MMHG
        scores[method] = {
            "sensitivity": _share(alarms[is_low]),
            "specificity": _share(~alarms[~is_low]),
            "precision": _share(is_low[alarms]),
            "auroc": float(roc_auc_score(is_low, -estimated)) if 0 < is_low.sum() < len(is_low) else None,
        }
    return scores


def _mean_pressure(table: pd.DataFrame) -> np.ndarray:
    """By the usual rule for a cuff: DBP plus a third of the pulse pressure."""
    return (table.sbp.to_numpy(float) + 2 * table.dbp.to_numpy(float)) / 3


def _share(holds: np.ndarray) -> float | None:
    return float(holds.mean()) if len(holds) else None
