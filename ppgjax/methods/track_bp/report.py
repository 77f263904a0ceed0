"""The report's sections on tracking, and the drawing of one person's trace."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ppgjax.data.windows import spread
from ppgjax.evaluation.report import plots
from ppgjax.evaluation.report.section import Section
from ppgjax.evaluation.report.summary import Metrics
from ppgjax.methods.track_bp import scores as judging
from ppgjax.methods.track_bp import tables
from ppgjax.methods.track_bp.cases import RECENT, REPEATED, words
from ppgjax.methods.track_bp.following import CHANCE, DOUBTED, SINCE
from ppgjax.methods.track_bp.low_pressure import reading_times
from ppgjax.methods.track_bp.network import HISTORY, MODEL, PULSE_RATE
from ppgjax.methods.track_bp.tables import BOTH, NAMES

TRACE_COLOURS = {"sbp": "C0", "dbp": "C1"}
METHOD_COLOURS = {MODEL: "C0", REPEATED: "0.6", RECENT: "C4", HISTORY: "C3", PULSE_RATE: "C2"}
PAUSE_SECONDS = 60.0  # A trace is broken where its rows lie further apart.
OWN_READINGS = "With the records' own readings, the truth is the arterial line or, where there is none, each later one."
LINE_READINGS = (
    "On a schedule, the first labelled window of each period stands for the cuff, and is not scored. A cuff's error is "
    "simulated: a bias for each person, a scatter, and rare wild readings."
)


def sections(metrics: Metrics, predictions: pd.DataFrame) -> list[Section]:
    """Make the sections on tracking. Three people's traces lead the page."""
    if "tracking" not in metrics:
        return []
    scores = metrics["tracking"]
    main, found = scores["main"], _people(predictions, words(scores["main"]))
    found.append(Section("Cuff schedules", _schedule_words(scores), tables.schedules(scores), first=True))
    found.append(Section("By the reading's age", f"With {words(main)}.", tables.ages(scores, main), _by_age(scores)))
    if scores["changes"]["sbp"][MODEL]["concordance"] is not None:
        found.append(Section("Changes", _change_words(scores), tables.changes(scores), _quadrants(predictions)))
    for case, low in scores["low_pressure"].items():
        title = tables.case_title(case).lower().replace("mmhg", "mmHg")
        if low["methods"]:
            figure = _curves(low) if case == main else None
            found.append(
                Section(f"Low pressure: {title}", _low_words(scores, case), tables.low_windows(scores, case), figure)
            )
        if "events" in low["methods"].get(MODEL, {}):
            found.append(Section(f"Episodes: {title}", _episode_words(scores, case), tables.episodes(scores, case)))
    return found


def trace_figure(estimates: pd.DataFrame, cuff: Mapping[str, Any], truth: pd.DataFrame | None = None) -> Figure:
    """Draw one recording's estimates, their intervals, the chance of low pressure and the cuff readings against time.

    `estimates` has the columns of `predict`, and `cuff` the readings' `time` in seconds, `sbp` and `dbp`.
    """
    figure, (axes,) = plots.panels(1, height=3.7)
    pauses = pd.DataFrame({"start": estimates.start[estimates.start.diff() > PAUSE_SECONDS] - 1})
    rows = pd.concat([estimates, pauses]).sort_values("start")  # Empty rows break the lines.
    minutes = rows.start / 60
    for name, colour in TRACE_COLOURS.items():
        labelled = name == "sbp"  # The legend names each kind of mark once.
        bounds = rows[f"{name}_low"], rows[f"{name}_high"]
        axes.fill_between(minutes, *bounds, color=colour, alpha=0.18, lw=0, label="90% interval" * labelled)
        if truth is not None:
            true = pd.concat([truth, pauses]).sort_values("start")[name]
            axes.plot(minutes, true, color="0.25", lw=0.7, label="Truth" * labelled)
        axes.plot(minutes, rows[name], color=colour, lw=1.1, label=f"{name.upper()} estimate")
        if (is_alone := rows.basis == "readings alone").any():
            axes.plot(minutes, rows[name].where(is_alone), color="0.6", lw=1.3, label="Readings alone" * labelled)
        axes.plot(np.divide(cuff["time"], 60), cuff[name], "o", color="k", mfc="w", label="Cuff reading" * labelled)
    if len(doubted := estimates[estimates[DOUBTED]].drop_duplicates(["sbp_cuff", "dbp_cuff"])):
        axes.plot(doubted.start / 60 - doubted[SINCE], doubted.sbp_cuff, "x", color="C3", label="Doubted")
    if rows[CHANCE].notna().any():
        _shade_chance(axes, minutes, rows[CHANCE])
    axes.locator_params(axis="x", nbins=10)
    axes.set(xlabel="Minutes", ylabel="mmHg")
    figure.legend(**plots.LEGEND | {"ncols": 7, "columnspacing": 1.0})
    return figure


def _shade_chance(axes: Axes, minutes: pd.Series, chances: pd.Series) -> None:
    """Draw the chances in a strip under the pressures."""
    low, high = axes.get_ylim()
    axes.set_yticks([tick for tick in axes.get_yticks() if low <= tick <= high])
    axes.set_ylim(low - (high - low) / 4, high)
    strip = axes.inset_axes((0, 0, 1, 0.15), sharex=axes)
    strip.fill_between(minutes, chances, color="C3", alpha=0.6, lw=0)
    strip.text(0.005, 0.9, "Chance of low pressure", transform=strip.transAxes, va="top", size=8)
    strip.set(ylim=(0, 1), yticks=[0, 1], facecolor="0.96")
    strip.tick_params(bottom=False, labelbottom=False)


def person_figure(rows: pd.DataFrame) -> Figure:
    """Draw one test recording."""
    readings = rows.assign(time=reading_times(rows, rows[SINCE])).drop_duplicates("time")
    cuff = {"time": readings.time, "sbp": readings.sbp_cuff, "dbp": readings.dbp_cuff}
    return trace_figure(rows.assign(sbp=rows.sbp_pred, dbp=rows.dbp_pred), cuff, rows)


def _people(predictions: pd.DataFrame, conditions: str) -> list[Section]:
    """The median, the best and the worst test subject, by the MAE of SBP."""
    ranked = (predictions.sbp_pred - predictions.sbp).abs().groupby(predictions.subject).mean().sort_values().index
    found = []
    for rank, place in (("median", len(ranked) // 2), ("best", 0), ("worst", -1)):
        rows = predictions[predictions.subject == ranked[place]]
        rows = rows[rows.record == rows.record.mode()[0]]
        own, repeated = ((rows[column] - rows.sbp).abs().mean() for column in ("sbp_pred", "sbp_cuff"))
        errors = f"the MAE of SBP is {own:.1f} mmHg, and the repeated cuff's is {repeated:.1f}"
        text = f"{rows.record.iloc[0]}, with {conditions}: {errors}."
        found.append(Section(f"The {rank} person", text, figure=person_figure(rows), first=True))
    return found


def _schedule_words(scores: Metrics) -> str:
    sources = {OWN_READINGS if case == "own" else LINE_READINGS: None for case in scores["schedules"]}
    return (
        f"{' '.join(sources)} Cells are SBP / DBP: the MAE in mmHg, and then the model's over a baseline's, with "
        "paired 95% intervals. 'Last four' is the mean of those readings, 'No PPG' a model of the readings and their "
        "times alone, and 'Pulse rate' adds that one feature. 'Fallen back' is the share of estimates that rest mostly "
        f"on the readings alone. The pulse cannot be measured {scores['time_without_pulse']:.1%} of the time, and "
        f"{scores['labelled_and_scored']:.1%} of the windows with a sound label are scored."
    )


def _change_words(scores: Metrics) -> str:
    large, clear = (_listed(x.values()) for x in (judging.LARGE_CHANGE_MMHG, judging.CLEAR_CHANGE_MMHG))
    return (
        f"With {words(scores['main'])}, for SBP / DBP / MAP. Each pair of moments between two readings counts if its "
        f"true or its estimated change is at least {large} mmHg. Its error is their difference over the larger of the "
        "two, and each person's percentiles are averaged. ISO 81060-3 asks for a median within 25% and an 85th "
        "percentile within 50%. Concordance is the share of pairs whose direction is right, outside a central square "
        f"of ±{clear} mmHg."
    )


def _low_words(scores: Metrics, case: str) -> str:
    low = scores["low_pressure"][case]
    return (
        f"With {words(case)}. The mean pressure is under {scores['low_mmhg']:g} mmHg in {low['share']:.1%} of the "
        f"scored windows. Sensitivity is at the repeated cuff's specificity, {low['cuff_specificity']:.1%}. The "
        "calibration error is the mean gap between a chance and the true share."
    )


def _episode_words(scores: Metrics, case: str) -> str:
    count = scores["low_pressure"][case]["methods"][MODEL]["events"]["episodes"]
    return (
        f"With {words(case)}. Each method's threshold was set on the training people, for a sensitivity of "
        f"{scores['aim']:.0%}. There are {count:,} episodes of a minute or more under {scores['low_mmhg']:g} mmHg. "
        "The minutes gained on the next reading are a mean over all of them, and an alarm is false if no window in it "
        "is low. This is a research tool, and no alarm for patients."
    )


def _listed(numbers: Iterable[float]) -> str:
    return " / ".join(f"{x:g}" for x in numbers)


def _by_age(scores: Metrics) -> Figure:
    figure, row = plots.panels(2)
    for axes, name in zip(row, BOTH, strict=True):
        ages = scores["schedules"][scores["main"]][name]["by_age"]
        for method in (method for method in NAMES if method in ages):
            label = NAMES[method] * (name == "sbp")
            axes.plot(ages["minutes"], ages[method], "o-", color=METHOD_COLOURS[method], ms=3, label=label)
        axes.set(title=name.upper(), xlabel="Minutes since the reading", ylabel="MAE, mmHg", ylim=(0, None))
    figure.legend(**plots.LEGEND)
    return figure


def _quadrants(predictions: pd.DataFrame) -> Figure:
    pairs = judging.pairs_of_moments(predictions, predictions[SINCE])
    earlier, later = (places[spread(len(places), plots.MOST_POINTS)] for places in pairs)
    figure, row = plots.panels(2, bottom=0.55)
    for axes, name in zip(row, BOTH, strict=True):
        true, estimated = (x[later] - x[earlier] for x in predictions[[name, f"{name}_pred"]].to_numpy().T)
        clear = judging.CLEAR_CHANGE_MMHG[name]
        reach = 1.05 * np.abs([*true, *estimated, clear]).max()
        axes.add_patch(Rectangle((-clear, -clear), 2 * clear, 2 * clear, fill=False, lw=1, zorder=3))
        axes.scatter(true, estimated, s=4, alpha=0.3, lw=0, rasterized=True)
        axes.axhline(0, **plots.GUIDE)
        axes.axvline(0, **plots.GUIDE)
        axes.axline((0, 0), slope=1, linestyle="--", **plots.GUIDE)
        axes.set(title=name.upper(), xlabel="True change, mmHg", ylabel="Estimated change, mmHg")
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
    return figure


def _curves(low: Metrics) -> Figure:
    figure, (roc, calibration) = plots.panels(2)
    for method, found in low["methods"].items():
        roc.plot(*found["roc"], color=METHOD_COLOURS[method], label=NAMES[method])
        if bins := found.get("calibration"):
            calibration.plot(bins["chance"], bins["share"], "o-", ms=3, color=METHOD_COLOURS[method])
    for axes in (roc, calibration):
        axes.axline((0, 0), slope=1, linestyle="--", **plots.GUIDE)
        axes.set(xlim=(0, 1), ylim=(0, 1))
    roc.set(title="ROC", xlabel="1 - specificity", ylabel="Sensitivity")
    calibration.set(title="Calibration", xlabel="Chance of low pressure", ylabel="True share")
    figure.legend(**plots.LEGEND)
    return figure
