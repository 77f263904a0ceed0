"""The report's sections on tracking, and the drawing of one person's trace."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ppgjax.data.windows import spread
from ppgjax.evaluation.report import plots
from ppgjax.evaluation.report.section import Section
from ppgjax.evaluation.report.summary import Metrics, with_interval
from ppgjax.methods.track_bp import scores as judging
from ppgjax.methods.track_bp.scores import HISTORY, METHODS, MODEL, PULSE_RATE, REPEATED, SINCE
from ppgjax.methods.track_bp.task import PRESSURES

CASES = {
    **{case: f"Every {case} minutes" for case in judging.SCHEDULES},
    "once": "Once",
    judging.NOISY: f"Main schedule, erring by {judging.CUFF_ERROR_MMHG:g} mmHg",
}
AGES_SHOWN = "60"  # The schedule whose errors are drawn against the age of the reading.
TRACE_COLOURS = {"sbp": "C0", "dbp": "C1"}
NAMES = {MODEL: "Model", REPEATED: "Repeated cuff", HISTORY: "No PPG", PULSE_RATE: "Pulse rate"}
METHOD_COLOURS = {MODEL: "C0", REPEATED: "0.6", HISTORY: "C3", PULSE_RATE: "C2"}


def sections(metrics: Metrics, predictions: pd.DataFrame) -> list[Section]:
    """Make the sections on tracking."""
    if "tracking" not in metrics or SINCE not in predictions:
        return []
    scores = metrics["tracking"]
    return [
        Section("Cuff schedules", _schedule_words(scores), schedule_table(scores), _by_age(scores)),
        Section("Changes since the last reading", _change_words(scores), change_table(scores), _quadrants(predictions)),
        Section("Low pressure", _low_pressure_words(scores), low_pressure_table(scores)),
        *_people(predictions),
    ]


def schedule_table(scores: Metrics) -> pd.DataFrame:
    """Tabulate the errors on each schedule.

    Returns a row a schedule. Each cell has SBP's figure and then DBP's; MAE is in mmHg.
    """
    rows = {}
    for case, found in scores["schedules"].items():
        both = [found[name] for name in PRESSURES]
        cells = {NAMES[method]: " / ".join(f"{x[method]['mae']:.2f}" for x in both) for method in METHODS}
        for method, heading in ((REPEATED, "Over the repeated cuff"), (HISTORY, "Over no PPG")):
            cells[heading] = " / ".join(with_interval(x[method], "ratio", 2) for x in both)
        rows[CASES[case]] = cells | {"90% interval covers": _percents([x[MODEL].get("coverage") for x in both])}
    return pd.DataFrame(rows).T


def change_table(scores: Metrics) -> pd.DataFrame:
    """Tabulate how well changes are followed, with a row a method. `scores` is the `tracking` of metrics.json."""
    headings = {"median": "Median error", "percentile_85": "85th percentile", "concordance": "Concordance"}
    both = [scores["changes"][name] for name in PRESSURES]
    rows = {
        NAMES[method]: {heading: _percents([x[method][key] for x in both]) for key, heading in headings.items()}
        for method in METHODS
    }
    return pd.DataFrame(rows).T


def low_pressure_table(scores: Metrics) -> pd.DataFrame:
    """Tabulate the detection of low pressure, with a row a method. `scores` is the `tracking` of metrics.json."""
    rows = {}
    for method in METHODS:
        found = scores["low_pressure"][method]
        cells = {key.title(): _percents([found[key]]) for key in ("sensitivity", "specificity", "precision")}
        rows[NAMES[method]] = cells | {"AUROC": "–" if found["auroc"] is None else f"{found['auroc']:.2f}"}
    return pd.DataFrame(rows).T


def trace_figure(estimates: pd.DataFrame, cuff: Mapping[str, Any], truth: pd.DataFrame | None = None) -> Figure:
    """Draw one recording's estimates, their intervals and the cuff readings against time.

    `estimates` is a row a window: `start` in seconds, and `sbp` and `dbp` with their bounds. NaN leaves a gap. `cuff`
    is the readings' `time` in seconds, `sbp` and `dbp`.
    """
    figure, (axes,) = plots.panels(1, height=3.4)
    minutes = estimates.start / 60
    for name, colour in TRACE_COLOURS.items():
        labelled = name == "sbp"  # The legend names each kind of mark once.
        bounds = estimates[f"{name}_low"], estimates[f"{name}_high"]
        axes.fill_between(minutes, *bounds, color=colour, alpha=0.18, lw=0, label="90% interval" * labelled)
        if truth is not None:
            axes.plot(minutes, truth[name], color="0.25", lw=0.7, label="Arterial line" * labelled)
        axes.plot(minutes, estimates[name], color=colour, lw=1.1, label=f"{name.upper()} estimate")
        axes.plot(np.divide(cuff["time"], 60), cuff[name], "o", color="k", mfc="w", label="Cuff reading" * labelled)
    axes.locator_params(axis="x", nbins=10)
    axes.set(xlabel="Minutes", ylabel="mmHg")
    figure.legend(**plots.LEGEND)
    return figure


def person_figure(rows: pd.DataFrame) -> Figure:
    """Draw one test recording."""
    readings = rows.assign(time=(rows.start - 60 * rows[SINCE]).round(1)).drop_duplicates("time")
    cuff = {"time": readings.time, "sbp": readings.sbp_cuff, "dbp": readings.dbp_cuff}
    pauses = pd.DataFrame({"start": rows.start[rows.start.diff() > 60] - 1})  # Empty rows, which break the lines.
    rows = pd.concat([rows, pauses]).sort_values("start")
    return trace_figure(rows.assign(sbp=rows.sbp_pred, dbp=rows.dbp_pred), cuff, rows)


def ranked_people(predictions: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Find the best, the median and the worst test subject, by the MAE of SBP."""
    ranked = (predictions.sbp_pred - predictions.sbp).abs().groupby(predictions.subject).mean().sort_values().index
    found = {}
    for rank, place in (("best", 0), ("median", len(ranked) // 2), ("worst", -1)):
        rows = predictions[predictions.subject == ranked[place]]
        found[rank] = rows[rows.record == rows.record.mode()[0]]
    return found


def _people(predictions: pd.DataFrame) -> list[Section]:
    found = []
    for rank, rows in ranked_people(predictions).items():
        own, repeated = ((rows[column] - rows.sbp).abs().mean() for column in ("sbp_pred", "sbp_cuff"))
        text = f"{rows.record.iloc[0]}: the MAE of SBP is {own:.1f} mmHg, and the repeated cuff's is {repeated:.1f}."
        found.append(Section(f"The {rank} person", text, figure=person_figure(rows)))
    return found


def _percents(shares: list[float | None]) -> str:
    return " / ".join("–" if share is None else f"{share:.0%}" for share in shares)


def _schedule_words(scores: Metrics) -> str:
    return (
        "The first labelled window of each period stands for the cuff, and is not scored. Cells are SBP / DBP: first "
        "the MAE in mmHg, and then the model's over a baseline's, with paired 95% intervals. 'No PPG' is the same "
        "model of all earlier readings and their times alone, and 'Pulse rate' adds that one feature. The scores "
        "above are for the main schedule, which tracking.score_minutes sets. The PPG is too poor for an estimate "
        f"{scores['time_without_estimate']:.1%} of the time, and {scores['labelled_and_scored']:.1%} of the windows "
        "with a sound arterial pressure are scored."
    )


def _change_words(scores: Metrics) -> str:
    large, clear = (
        " / ".join(f"{x:g}" for x in limits.values())
        for limits in (judging.LARGE_CHANGE_MMHG, judging.CLEAR_CHANGE_MMHG)
    )
    counts = " / ".join(f"{scores['changes'][name]['large']:,}" for name in PRESSURES)
    return (
        f"On the main schedule, for SBP / DBP. The errors are those of the {counts} changes of at least {large} mmHg, "
        "each over the larger of the true and the estimated change. ISO 81060-3 asks for a median within 25% and an "
        f"85th percentile within 50%. Concordance is the share of changes of at least {clear} mmHg whose direction "
        "is right; the plot shades the smaller ones."
    )


def _low_pressure_words(scores: Metrics) -> str:
    return (
        f"The mean pressure, taken as DBP plus a third of the pulse pressure, is under {judging.LOW_MEAN_MMHG:g} mmHg "
        f"in {scores['low_pressure']['share']:.1%} of the scored windows. These are the scores for detecting that."
    )


def _by_age(scores: Metrics) -> Figure | None:
    if AGES_SHOWN not in scores["schedules"]:
        return None
    figure, row = plots.panels(2)
    for axes, name in zip(row, PRESSURES, strict=True):
        ages = scores["schedules"][AGES_SHOWN][name]["by_age"]
        for method, colour in METHOD_COLOURS.items():
            axes.plot(ages["minutes"], ages[method], "o-", color=colour, ms=3, label=NAMES[method] * (name == "sbp"))
        title = f"{name.upper()}, with a reading every {AGES_SHOWN} minutes"
        axes.set(title=title, xlabel="Minutes since the reading", ylabel="MAE, mmHg", ylim=(0, None))
    figure.legend(**plots.LEGEND)
    return figure


def _quadrants(predictions: pd.DataFrame) -> Figure:
    rows = predictions.iloc[spread(len(predictions), plots.MOST_POINTS)]
    figure, row = plots.panels(2, bottom=0.55)
    for axes, name in zip(row, PRESSURES, strict=True):
        true, estimated = (rows[column] - rows[f"{name}_cuff"] for column in (name, f"{name}_pred"))
        clear = judging.CLEAR_CHANGE_MMHG[name]
        reach = 1.05 * max(true.abs().max(), estimated.abs().max(), clear)
        axes.axvspan(-clear, clear, color="0.92", lw=0)
        axes.scatter(true, estimated, s=4, alpha=0.3, lw=0, rasterized=True)
        axes.axhline(0, **plots.GUIDE)
        axes.axvline(0, **plots.GUIDE)
        axes.axline((0, 0), slope=1, linestyle="--", **plots.GUIDE)
        axes.set(title=name.upper(), xlabel="True change, mmHg", ylabel="Estimated change, mmHg")
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
    return figure
