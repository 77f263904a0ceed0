"""The report's pictures of windows that were dropped."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ppgjax.data.dropped import Drawings
from ppgjax.evaluation.report import plots, summary
from ppgjax.evaluation.report.section import Section

MOST_DRAWN = 6
ROW_INCHES = 1.7
EXPLANATION = (
    "One window for each of the commonest reasons, with the seconds around it shaded. The PPG is blue, on a scale of "
    "its own. The arterial pressure, if it is used, is red and in mmHg."
)


def sections(metrics: summary.Metrics, drawings: Drawings) -> list[Section]:
    """Draw a dropped window for each of the commonest reasons."""
    counts = metrics["dropped"]
    reasons = sorted(drawings, key=lambda reason: -counts[reason])[:MOST_DRAWN]
    if not reasons:
        return []
    rows = (len(reasons) + 1) // 2
    height = rows * ROW_INCHES
    figure = Figure(figsize=(plots.WIDTH_INCHES, height))
    figure.subplots_adjust(left=0.06, right=0.98, bottom=0.3 / height, top=1 - 0.3 / height, hspace=0.6, wspace=0.15)
    for place, reason in enumerate(reasons, 1):
        axes, drawing = figure.add_subplot(rows, 2, place), drawings[reason]
        _draw(axes, drawing)
        axes.set_title(f"{reason}: {counts[reason]:,}, such as {drawing['record'][-20:]}", loc="left", fontsize=9)
    return [Section("Windows that were dropped", EXPLANATION, figure=figure)]


def _draw(axes: Axes, drawing: dict[str, Any]) -> None:
    seconds, ppg = np.array(drawing["seconds"]), np.array(drawing["ppg"])
    ppg = (ppg - np.nanmin(ppg)) / (np.nanmax(ppg) - np.nanmin(ppg) or 1)
    if "abp" in drawing:
        abp = np.array(drawing["abp"])
        axes.plot(seconds, abp, color="firebrick", linewidth=0.9)
        # The PPG goes below the pressure. A least span keeps a flat pressure looking flat.
        span = max(np.nanmax(abp) - np.nanmin(abp), 30)
        ppg = np.nanmin(abp) + span * (0.5 * ppg - 0.55)
    else:
        axes.set_yticks([])
    axes.plot(seconds, ppg, color="steelblue", linewidth=0.9)
    axes.axvspan(seconds[0], drawing["start"], color="0.9")
    axes.axvspan(drawing["end"], seconds[-1], color="0.9")
    axes.margins(x=0)
    axes.locator_params(axis="x", nbins=4)
    axes.xaxis.set_major_formatter("{x:g} s")
