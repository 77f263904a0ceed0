"""The report's sections on tracking, and the drawing of one person's trace."""

from collections.abc import Mapping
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
from ppgjax.methods.track_bp import tables
from ppgjax.methods.track_bp.cases import RECENT, REPEATED, words
from ppgjax.methods.track_bp.following import CHANCE, DOUBTED, SINCE
from ppgjax.methods.track_bp.low_pressure import reading_times
from ppgjax.methods.track_bp.network import HISTORY, MODEL, PULSE_RATE
from ppgjax.methods.track_bp.scores import CLEAR_CHANGE_MMHG, LARGE_CHANGE_MMHG, pairs_of_moments
from ppgjax.methods.track_bp.tables import BOTH, NAMES

TRACE_COLOURS = {"sbp": "C0", "dbp": "C1"}
METHOD_COLOURS = {MODEL: "C0", REPEATED: "0.6", RECENT: "C4", HISTORY: "C3", PULSE_RATE: "C2"}
PAUSE_SECONDS = 60.0  # A trace is broken where its rows lie further apart.
OWN_READINGS = "With the records' own cuff, the reference is the arterial line or, without one, each later reading."
LINE_READINGS = (
    "At each of a schedule's times, one window of the arterial line stands for the cuff, and is not scored. A cuff "
    "error is simulated: a bias for each person, a scatter, and rare wild readings."
)
METHODS = (
    "Each cell is SBP / DBP, and all methods get the same readings. The model without a PPG sees only those and their "
    "times; the model with the pulse rate alone also sees that one feature."
)
RATIOS = (
    "Each cell is SBP / DBP. A ratio is the model's MAE divided by the baseline's, so under 1 is better. The model "
    "falls back on the readings alone where the pulse is unusable or unlike those of training."
)
CHANGES = (
    "Each cell is SBP / DBP / MAP. A change is between two moments with no reading between them, and counts if it or "
    "its estimate is at least {large} mmHg. Its error is the gap between the two, as a share of the larger. The "
    "percentiles are averaged over subjects; ISO 81060-3 asks for a median within 25% and an 85th percentile within "
    "50%. The direction is judged from {clear} mmHg, which is outside the squares in the plots."
)
LOW_WINDOWS = (
    "The mean pressure is under {low_mmhg:g} mmHg in {share:.1%} of the scored windows. The last reading finds those "
    "with a specificity of {cuff_specificity:.1%}. The calibration error is the mean gap between the estimated chance "
    "of low pressure and how often it occurs."
)
EPISODES = (
    "There are {episodes:,} episodes of a minute or more under {low_mmhg:g} mmHg. Each method's alarm was set on the "
    "training subjects, for a sensitivity of {aim:.0%}. A missed episode counts as 0 minutes ahead, and an alarm is "
    "false if no window in it is low. This is a research tool, and must not be used as an alarm for patients."
)


def sections(metrics: Metrics, predictions: pd.DataFrame) -> list[Section]:
    """Make the sections on tracking. Three people's traces lead the page."""
    if "tracking" not in metrics:
        return []
    scores = metrics["tracking"]
    main = words(scores["main"])
    found = _people(predictions, main) + _schedules(scores)
    text = f"This is with {main}. Each cell is SBP / DBP, and a method's column holds its MAE in mmHg."
    found.append(Section("Errors by time since the reading", text, tables.ages(scores, scores["main"]), _ages(scores)))
    if scores["changes"]["sbp"][MODEL]["concordance"] is not None:
        large, clear = (tables.joined(x.values(), "g") for x in (LARGE_CHANGE_MMHG, CLEAR_CHANGE_MMHG))
        text = f"This is with {main}. {CHANGES.format(large=large, clear=clear)}"
        found.append(Section("Changes in pressure", text, tables.changes(scores), _quadrants(predictions)))
    for case, low in scores["low_pressure"].items():
        if low["methods"]:
            text, figure = LOW_WINDOWS.format(**scores | low), _curves(low) if case == scores["main"] else None
            found.append(Section(f"Low pressure, with {words(case)}", text, tables.low_windows(scores, case), figure))
        if events := low["methods"].get(MODEL, {}).get("events"):
            text = EPISODES.format(**scores | events)
            found.append(Section(f"Alarms, with {words(case)}", text, tables.episodes(scores, case)))
    return found


def trace_figure(estimates: pd.DataFrame, cuff: Mapping[str, Any], truth: pd.DataFrame | None = None) -> Figure:
    """Draw one recording's estimates, their intervals, the chance of low pressure and the cuff readings against time.

    `estimates` has the columns of `predict`, and `cuff` the readings' `time` in seconds, `sbp` and `dbp`.
    """
    figure, (axes,) = plots.panels(1, height=3.7)
    pauses = pd.DataFrame({"start": estimates.start[estimates.start.diff() > PAUSE_SECONDS] - 1})
    rows = pd.concat([estimates, pauses]).sort_values("start")  # Empty rows break the lines.
    minutes, is_drawn = rows.start / 60, rows.sbp.notna().to_numpy()
    is_single = is_drawn & (np.convolve(is_drawn, [1, 1, 1])[1:-1] == 1)  # No line reaches these, so they get a dot.
    dots: dict[str, Any] = {"marker": "." if is_single.any() else "", "markevery": is_single.tolist()}
    for name, colour in TRACE_COLOURS.items():
        labelled = name == "sbp"  # The legend names each kind of mark once.
        bounds = rows[f"{name}_low"], rows[f"{name}_high"]
        axes.fill_between(minutes, *bounds, color=colour, alpha=0.18, lw=0, label="90% interval" * labelled)
        axes.vlines(minutes[is_single], *(x[is_single] for x in bounds), color=colour, alpha=0.18, lw=4)
        if truth is not None:
            true = pd.concat([truth, pauses]).sort_values("start")[name]
            axes.plot(minutes, true, color="0.25", lw=0.7, label="Reference" * labelled, **dots)
        axes.plot(minutes, rows[name], color=colour, lw=1.1, label=f"{name.upper()} estimate", **dots)
        if (is_alone := rows.basis == "readings alone").any():
            axes.plot(minutes, rows[name].where(is_alone), color="C4", lw=1.3, label="Readings alone" * labelled)
        axes.plot(np.divide(cuff["time"], 60), cuff[name], "o", color="k", mfc="w", label="Cuff reading" * labelled)
    if len(doubted := estimates[estimates[DOUBTED]].drop_duplicates(["sbp_cuff", "dbp_cuff"])):
        axes.plot(doubted.start / 60 - doubted[SINCE], doubted.sbp_cuff, "x", color="C3", label="Doubted")
    if rows[CHANCE].notna().any():
        _shade_chance(axes, minutes, rows[CHANCE])
    axes.locator_params(axis="x", nbins=10)
    axes.set(xlabel="Minutes", ylabel="mmHg")
    figure.legend(**plots.LEGEND)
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


def _people(predictions: pd.DataFrame, conditions: str) -> list[Section]:
    """The traces of the test subjects with the median, the lowest and the highest MAE of SBP."""
    ranked = (predictions.sbp_pred - predictions.sbp).abs().groupby(predictions.subject).mean().sort_values().index
    found = []
    for rank, place in (("median", len(ranked) // 2), ("lowest", 0), ("highest", -1)):
        rows = predictions[predictions.subject == ranked[place]]
        rows = rows[rows.record == rows.record.mode()[0]]
        own, repeated = ((rows[column] - rows.sbp).abs().mean() for column in ("sbp_pred", "sbp_cuff"))
        errors = f"The MAE of SBP is {own:.1f} mmHg for the model, and {repeated:.1f} for the last reading."
        readings = rows.assign(time=reading_times(rows, rows[SINCE])).drop_duplicates("time")
        cuff = {"time": readings.time, "sbp": readings.sbp_cuff, "dbp": readings.dbp_cuff}
        figure = trace_figure(rows.assign(sbp=rows.sbp_pred, dbp=rows.dbp_pred), cuff, rows)
        text = f"This is {rows.record.iloc[0]}, with {conditions}. {errors}"
        found.append(Section(f"The subject with the {rank} error", text, figure=figure, first=True))
    return found


def _schedules(scores: Metrics) -> list[Section]:
    sources = dict.fromkeys(OWN_READINGS if case == "own" else LINE_READINGS for case in scores["schedules"])
    scored = (
        f"The pulse cannot be measured {scores['time_without_pulse']:.1%} of the time, and "
        f"{scores['labelled_and_scored']:.1%} of the windows with a usable reference are scored."
    )
    table, text = tables.schedules(scores), "\n".join([METHODS, *sources, scored])
    errors = table.filter(NAMES.values())
    return [
        Section("MAE for each schedule of readings (mmHg)", text, errors, first=True),
        Section("Ratios and coverage for each schedule", RATIOS, table.drop(columns=errors.columns), first=True),
    ]


def _ages(scores: Metrics) -> Figure:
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
    pairs = pairs_of_moments(predictions, predictions[SINCE])
    earlier, later = (places[spread(len(places), plots.MOST_POINTS)] for places in pairs)
    figure, row = plots.panels(2, bottom=0.55)
    for axes, name in zip(row, BOTH, strict=True):
        true, estimated = (x[later] - x[earlier] for x in predictions[[name, f"{name}_pred"]].to_numpy().T)
        clear = CLEAR_CHANGE_MMHG[name]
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
    roc.set(title="ROC", xlabel="1 − specificity", ylabel="Sensitivity")
    calibration.set(title="Calibration", xlabel="Estimated chance of low pressure", ylabel="Share that was low")
    figure.legend(**plots.LEGEND)
    return figure
