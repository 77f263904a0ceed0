"""The tracker's scores as tables of text. `scores` is the `tracking` of metrics.json, and a cell is SBP / DBP."""

from collections.abc import Iterable

import pandas as pd

from ppgjax.evaluation.report.summary import Metrics, with_interval
from ppgjax.methods.track_bp.cases import RECENT, REPEATED
from ppgjax.methods.track_bp.cuffs import PRESSURES
from ppgjax.methods.track_bp.network import HISTORY, MODEL, PULSE_RATE

NAMES = {MODEL: "Model", REPEATED: "Repeated cuff", RECENT: "Last four", HISTORY: "No PPG", PULSE_RATE: "Pulse rate"}
TO_REPEATED, TO_BEST = "Ratio to the repeated cuff", "Ratio to the best without a PPG"
BOTH = ("sbp", "dbp")


def case_title(case: str) -> str:
    """A case's name as the label of a row.

    >>> case_title("30±5"), case_title("once")
    ('Every 30 minutes, error 5 mmHg', 'Once, exact')
    """
    every, _, error = case.partition("±")
    if every == "own":
        return "The records' own"
    readings = "Once" if every == "once" else f"Every {every} minute{'s' * (every != '1')}"
    return f"{readings}, error {error} mmHg" if error else f"{readings}, exact"


def schedules(scores: Metrics) -> pd.DataFrame:
    """The MAE of each method in mmHg, and the model's over two baselines', with a row a case."""
    rows = {}
    for case, found in scores["schedules"].items():
        both = [found[name] for name in BOTH]
        cells = {
            NAMES[method]: _joined((x[method]["mae"] for x in both), ".2f") for method in NAMES if method in both[0]
        }
        cells[TO_REPEATED] = " / ".join(with_interval(x[REPEATED], "ratio", 2) for x in both)
        cells[TO_BEST] = " / ".join(with_interval(x[x["best_without_ppg"]], "ratio", 2) for x in both)
        cells["90% interval covers"] = _joined(x[MODEL].get("coverage") for x in both)
        rows[case_title(case)] = cells | {"Fallen back": f"{found['fallen_back']:.0%}"}
    return pd.DataFrame(rows).T


def ages(scores: Metrics, case: str) -> pd.DataFrame:
    """The errors and the intervals of one case, with a row for each age of the reading."""
    both = [pd.DataFrame(scores["schedules"][case][name]["by_age"]) for name in BOTH]
    columns = {name: (heading, ".1f") for name, heading in NAMES.items()}
    columns |= {"half_width": ("Interval, ±", ".0f"), "coverage": ("It covers", ".0%")}
    cells = {
        heading: [_joined(pair, form) for pair in zip(both[0][name], both[1][name], strict=True)]
        for name, (heading, form) in columns.items()
        if name in both[0]
    }
    return pd.DataFrame(cells, pd.Index([f"{x:.0f}" for x in both[0].minutes], name="Mean minutes since"))


def changes(scores: Metrics) -> pd.DataFrame:
    """How well changes are followed, with a row a method. Here a cell is SBP / DBP / MAP."""
    headings = {"median": "Median error", "percentile_85": "85th percentile", "concordance": "Concordance"}
    each = [scores["changes"][name] for name in PRESSURES]
    rows = {
        NAMES[method]: {heading: _joined(x[method][key] for x in each) for key, heading in headings.items()}
        for method in each[0]
    }
    return pd.DataFrame(rows).T


def low_windows(scores: Metrics, case: str) -> pd.DataFrame:
    """How well low windows are told from the others, with a row a method."""
    headings = {"auroc": "AUROC", "sensitivity": "Sensitivity", "ratio": TO_REPEATED}
    rows = {
        NAMES[method]: {heading: with_interval(found, key, 2) for key, heading in headings.items()}
        | {"Calibration error": _joined([found.get("calibration_error")], ".1%")}
        for method, found in scores["low_pressure"][case]["methods"].items()
    }
    return pd.DataFrame(rows).T


def episodes(scores: Metrics, case: str) -> pd.DataFrame:
    """How well episodes of low pressure are found, with a row for each method that has alarms."""
    headings = {"sensitivity": ("Sensitivity", 2), "specificity": ("Specificity", 2), "found": ("Episodes found", 2)}
    headings |= {"gained": ("Minutes gained", 1), "false": ("False alarms an hour", 1)}
    rows = {
        NAMES[method]: {
            heading: with_interval(found["events"], key, digits) for key, (heading, digits) in headings.items()
        }
        for method, found in scores["low_pressure"][case]["methods"].items()
        if "events" in found
    }
    return pd.DataFrame(rows).T


def _joined(numbers: Iterable[float | None], form: str = ".0%") -> str:
    return " / ".join("–" if x is None else f"{x:{form}}" for x in numbers)
