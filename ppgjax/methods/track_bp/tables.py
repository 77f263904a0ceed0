"""The tracker's scores as tables of text. `scores` is the `tracking` of metrics.json, and a cell is SBP / DBP."""

from collections.abc import Iterable

import pandas as pd

from ppgjax.evaluation.report.summary import Metrics, baseline_label, capitalised, with_interval
from ppgjax.methods.track_bp.cases import METHODS, REPEATED, words
from ppgjax.methods.track_bp.cuffs import PRESSURES
from ppgjax.methods.track_bp.network import MODEL

NAMES = {method: baseline_label(method) for method in METHODS}
TO_REPEATED, TO_BEST = "Ratio to the last reading", "Ratio to the best baseline without a PPG"
COVERAGE = "Coverage of the 90% interval"
BOTH = ("sbp", "dbp")


def case_title(case: str) -> str:
    """A schedule's key as the label of a row.

    >>> case_title("30±5"), case_title("once")
    ('Every 30 minutes, cuff error 5 mmHg', 'One reading, no cuff error')
    """
    phrase = words(case).removeprefix("a reading ").replace(" and a cuff error of", ", cuff error")
    return capitalised(phrase.replace(" and", ","))


def schedules(scores: Metrics) -> pd.DataFrame:
    """The MAE of each method in mmHg, and the model's ratio to two baselines, with a row for each schedule."""
    rows = {}
    for case, found in scores["schedules"].items():
        both = [found[name] for name in BOTH]
        cells = {
            NAMES[method]: joined((x[method]["mae"] for x in both), ".2f") for method in NAMES if method in both[0]
        }
        cells[TO_REPEATED] = " / ".join(with_interval(x[REPEATED], "ratio", 2) for x in both)
        cells[TO_BEST] = " / ".join(with_interval(x[x["best_without_ppg"]], "ratio", 2) for x in both)
        cells[COVERAGE] = joined(x[MODEL].get("coverage") for x in both)
        rows[case_title(case)] = cells | {"Estimates mostly from the readings alone": f"{found['fallen_back']:.0%}"}
    return pd.DataFrame(rows).T.rename_axis("Cuff readings")


def ages(scores: Metrics, case: str) -> pd.DataFrame:
    """The errors and the intervals of one schedule, with a row for each age of the reading."""
    both = [pd.DataFrame(scores["schedules"][case][name]["by_age"]) for name in BOTH]
    columns = {name: (heading, ".1f") for name, heading in NAMES.items()}
    columns |= {"half_width": ("Half-width of the 90% interval, mmHg", ".0f"), "coverage": (COVERAGE, ".0%")}
    cells = {
        heading: [joined(pair, form) for pair in zip(both[0][name], both[1][name], strict=True)]
        for name, (heading, form) in columns.items()
        if name in both[0]
    }
    return pd.DataFrame(cells, [f"{x:.0f}" for x in both[0].minutes]).rename_axis("Minutes since the reading (mean)")


def changes(scores: Metrics) -> pd.DataFrame:
    """How well changes are followed, with a row a method. Here a cell is SBP / DBP / MAP."""
    headings = {"median": "Median error of a change", "percentile_85": "85th percentile of that error"}
    headings["concordance"] = "Changes in the right direction"
    each = [scores["changes"][name] for name in PRESSURES]
    rows = {
        NAMES[method]: {heading: joined(x[method][key] for x in each) for key, heading in headings.items()}
        for method in each[0]
    }
    return pd.DataFrame(rows).T


def low_windows(scores: Metrics, case: str) -> pd.DataFrame:
    """How well low windows are told from the others, with a row a method."""
    headings = {"auroc": "AUROC", "sensitivity": "Sensitivity at the last reading's specificity"}
    headings["ratio"] = "Ratio to the last reading's sensitivity"
    rows = {
        NAMES[method]: {heading: with_interval(found, key, 2) for key, heading in headings.items()}
        | {"Calibration error": joined([found.get("calibration_error")], ".1%")}
        for method, found in scores["low_pressure"][case]["methods"].items()
    }
    return pd.DataFrame(rows).T


def episodes(scores: Metrics, case: str) -> pd.DataFrame:
    """How well episodes of low pressure are found, with a row for each method that has alarms."""
    headings = {"sensitivity": ("Sensitivity, by window", 2), "specificity": ("Specificity, by window", 2)}
    headings |= {"found": ("Share of episodes found", 2), "gained": ("Minutes ahead of the next reading", 1)}
    headings["false"] = ("False alarms an hour", 1)
    rows = {
        NAMES[method]: {name: with_interval(found["events"], key, digits) for key, (name, digits) in headings.items()}
        for method, found in scores["low_pressure"][case]["methods"].items()
        if "events" in found
    }
    return pd.DataFrame(rows).T


def joined(numbers: Iterable[float | None], form: str = ".0%") -> str:
    """Such as "91% / 88%"."""
    return " / ".join("–" if x is None else f"{x:{form}}" for x in numbers)
