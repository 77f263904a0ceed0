"""The report's figures. Draw them inside `matplotlib.rc_context(STYLE)`.

Margins are fixed, in inches, because Matplotlib's automatic layout takes longer than all the rest of the drawing.
"""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ppgjax.data.windows import spread
from ppgjax.evaluation.classification import probability_bins
from ppgjax.evaluation.report.summary import HEADINGS, baseline_words, title
from ppgjax.tasks.targets import Category, Number, Waveform

STYLE: Any = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titley": 1.0,  # A fixed place spares Matplotlib from measuring the axes to find one.
    "font.size": 9,
    "legend.columnspacing": 1.0,
    "legend.handlelength": 1.6,
    "pdf.fonttype": 42,  # Journals refuse the default, Type 3.
}
WIDTH_INCHES = 9
MOST_POINTS = 5000
GUIDE: dict[str, Any] = {"color": "0.35", "linewidth": 0.9}
LEGEND: dict[str, Any] = {"frameon": False, "loc": "lower center", "ncols": 7, "borderaxespad": 0}


def panels(count: int, height: float = 3.8, left: float = 0.85, bottom: float = 0.8) -> tuple[Figure, list[Axes]]:
    """A figure as wide as the report, with a row of axes.

    Sizes are in inches. The default `bottom` holds labels and a `figure.legend(**LEGEND)`.
    """
    figure = Figure(figsize=(WIDTH_INCHES, height))
    share = (WIDTH_INCHES - 0.15) / count
    width, inner_height = max(share - left, share / 2), height - bottom - 0.45
    row = []
    for place in range(1, count + 1):
        box = (place * share - width) / WIDTH_INCHES, bottom / height, width / WIDTH_INCHES, inner_height / height
        axes = figure.add_axes(box)
        axes.locator_params(nbins=5)
        axes.xaxis.set_label_coords(0.5, -0.28 / inner_height)
        axes.yaxis.set_label_coords(-0.55 / width, 0.5)
        row.append(axes)
    return figure, row


def to_bytes(figure: Figure, suffix: str) -> bytes:
    """The contents of a figure's file. `suffix` is "png" for the screen, or "pdf" or "svg", which are cropped."""
    file = io.BytesIO()
    with matplotlib.rc_context(STYLE):
        if suffix == "png":
            figure.savefig(file, format="png", dpi=120, pil_kwargs={"compress_level": 3})
        else:
            figure.savefig(file, format=suffix, dpi=300, bbox_inches="tight")
    return file.getvalue()


def learning_curves(history: Sequence[dict[str, float]], best_epoch: int) -> Figure:
    """Losses and learning rate by epoch."""
    epochs = pd.DataFrame(history)
    figure, (losses, rates) = panels(2, 3.2)
    losses.plot(epochs.epoch, epochs.train_loss, ".-", label="training")
    if epochs.validation_loss.notna().any():
        losses.plot(epochs.epoch, epochs.validation_loss, ".-", label="validation")
    losses.axvline(best_epoch, linestyle=":", label="weights kept", **GUIDE)
    losses.set(xlabel="epoch", ylabel="loss")
    figure.legend(**LEGEND)
    rates.plot(epochs.epoch, epochs.learning_rate, ".-")
    rates.set(xlabel="epoch", ylabel="learning rate at the epoch's end")
    rates.ticklabel_format(axis="y", scilimits=(0, 0))
    for axes in (losses, rates):
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    return figure


def agreement(target: Number, predictions: pd.DataFrame, scores: dict[str, Any]) -> Figure:
    """Estimate against reference, and the Bland–Altman plot with its limits of agreement."""
    shown = predictions.iloc[spread(len(predictions), MOST_POINTS)]
    reference, estimate = shown[target.name].to_numpy(float), shown[f"{target.name}_pred"].to_numpy(float)
    unit = f" ({target.unit})" if target.unit else ""
    dots: dict[str, Any] = {"marker": "o", "linestyle": "", "markersize": 3, "markeredgewidth": 0}
    dots["alpha"] = float(np.clip(600 / len(shown), 0.15, 0.8))
    figure, (scatter, bland_altman) = panels(2, 4.0)
    scatter.plot(reference, estimate, **dots)
    scatter.axline((target.mean, target.mean), slope=1, label="no error", **GUIDE)
    scatter.axhline(target.mean, linestyle=":", label="training mean", **GUIDE)
    both = [*scatter.get_xlim(), *scatter.get_ylim()]  # On one scale, constant estimates show as a level band.
    scatter.set(xlim=(min(both), max(both)), ylim=(min(both), max(both)))
    scatter.set(title="Estimate against reference", xlabel=f"reference{unit}", ylabel=f"estimate{unit}")
    bland_altman.plot((reference + estimate) / 2, estimate - reference, **dots)
    bland_altman.axhline(scores["me"], color="C1", linewidth=1.1, label=f"mean error {scores['me']:+.1f}")
    if scores.get("loa_low") is not None:
        low, high = scores["loa_low"], scores["loa_high"]
        bland_altman.axhline(low, linestyle="--", label=f"95% limits of agreement {low:+.1f} to {high:+.1f}", **GUIDE)
        bland_altman.axhline(high, linestyle="--", **GUIDE)
    bland_altman.set(title="Bland–Altman plot", xlabel=f"mean of the two{unit}", ylabel=f"estimate − reference{unit}")
    figure.legend(**LEGEND)
    return figure


def discrimination(target: Category, predictions: pd.DataFrame, scores: dict[str, Any]) -> Figure:
    """The confusion matrix, ROC curves and calibration curves."""
    from sklearn.metrics import roc_curve

    figure, (confusion, roc, calibration) = panels(3, 3.4)
    _draw_confusion(confusion, np.array(scores["confusion"]), scores["classes"])
    for name, column in zip(target.classes, target.probability_columns, strict=True):
        actual = predictions[target.name] == name
        if actual.nunique() == 2 and scores["positive"] in (None, name):
            roc.plot(*roc_curve(actual, predictions[column])[:2], label=f"class {name}")
            _draw_calibration(calibration, actual, predictions[column])
    roc.plot([0, 1], [0, 1], linestyle=":", label="chance", **GUIDE)
    roc.set(title="ROC", xlabel="1 − specificity", ylabel="sensitivity")
    figure.legend(**LEGEND)
    calibration.plot([0, 1], [0, 1], linestyle=":", **GUIDE)
    calibration.set(title="Calibration", xlabel="estimated probability", ylabel="share that had the class")
    return figure


def _draw_calibration(axes: Axes, actual: pd.Series, probability: pd.Series) -> None:
    """A dot for each tenth of the probabilities, whose area shows how many examples it holds."""
    bins = pd.DataFrame({"given": probability, "actual": actual}).groupby(probability_bins(probability.to_numpy()))
    means = bins.mean()
    (line,) = axes.plot(means.given, means.actual, linewidth=1)
    axes.scatter(means.given, means.actual, 4 + 200 * bins.size() / len(actual), color=line.get_color())


def _draw_confusion(axes: Axes, counts: np.ndarray, classes: Sequence[str]) -> None:
    axes.imshow(counts, cmap="Blues", vmin=0, aspect="auto", interpolation="nearest")
    for (row, column), count in np.ndenumerate(counts):
        axes.text(column, row, str(count), ha="center", va="center", color="w" if count > counts.max() / 2 else "k")
    # Long names are set small, and along the axis, to fit the margins.
    size = float(np.clip(230 / (len(classes) * max(map(len, classes))), 4, 9))
    axes.set_xticks(range(len(classes)), classes, fontsize=size)
    axes.set_yticks(range(len(classes)), classes, fontsize=size, rotation=90, va="center")
    axes.set(title="Confusion matrix", xlabel="estimate", ylabel="reference")


def traces(target: Waveform, predictions: pd.DataFrame, scores: dict[str, Any]) -> Figure:
    """Estimate and reference at three percentiles of the error."""
    ranked = predictions.sort_values(f"{target.name}_mae")
    seconds = target.lag + np.arange(target.samples) / target.fs
    figure = Figure(figsize=(WIDTH_INCHES, 5.8))
    margins = {"left": 0.08, "right": 0.98, "bottom": 0.13, "top": 0.94, "hspace": 0.35}
    for axes, percentile in zip(figure.subplots(3, sharex=True, gridspec_kw=margins), (10, 50, 90), strict=True):
        example = ranked.iloc[len(ranked) * percentile // 100]
        axes.plot(seconds, example[target.name], label="reference", **GUIDE)
        axes.plot(seconds, example[f"{target.name}_pred"], label="estimate", linewidth=1.1)
        axes.set(title=f"The example at the {percentile}th percentile of the error", ylabel=target.unit)
    axes.set(xlabel="seconds")
    figure.legend(*axes.get_legend_handles_labels(), **LEGEND)
    return figure


def bars(values: dict[str, float]) -> Figure:
    """A horizontal bar for each of the named values, the first at the top."""
    figure, (axes,) = panels(1, 0.8 + 0.22 * len(values), left=0.3 + 0.08 * max(map(len, values)), bottom=0.3)
    axes.barh(list(values)[::-1], list(values.values())[::-1])
    return figure


def repeats(rows: pd.DataFrame) -> Figure:
    """The model's scores under each setting, a dot a run, beside the baselines' means."""
    settings = list(rows.setting.unique())
    figure = Figure(figsize=(WIDTH_INCHES, 1.8 + 0.45 * len(settings)), layout="constrained")  # Names can be long.
    row = figure.subplots(1, rows.target.nunique(), sharey=True, squeeze=False)[0]
    legend: dict[str, Any] = {}
    for axes, (target, own) in zip(row, rows.groupby("target", sort=False), strict=True):
        headline, places = own.headline.iloc[0], own.setting.map(settings.index)
        own = own.dropna(axis=1, how="all")
        if f"validation_{headline}" in own:
            axes.plot(own[f"validation_{headline}"], places - 0.15, "o", color="C0", label="the model, validation")
        if headline in own:
            axes.plot(own[headline], places + 0.15, "D", color="C1", markersize=5, label="the model, test")
        for number, name in enumerate(rows.filter(regex="^baseline_")):
            if name in own:
                means, marker = own[name].groupby(places).mean(), "|x+1234_*"[number % 9]
                words = f"{baseline_words(name.removeprefix('baseline_'))}, test"
                axes.plot(means, means.index + 0.15, marker, color="0.35", markersize=9, label=words)
        heading = f"{title(str(target))}\n{own.data.iloc[0]}, split by {own.split.iloc[0]}"
        axes.set(title=heading, xlabel=HEADINGS[headline], ylim=(len(settings) - 0.5, -0.5))
        handles, labels = axes.get_legend_handles_labels()
        legend |= zip(labels, handles, strict=True)
    row[0].set_yticks(range(len(settings)), [setting.replace(" ", "\n") or "all runs" for setting in settings])
    figure.legend(legend.values(), legend, frameon=False, loc="outside lower center", ncols=3)
    return figure


def network_inputs(encoded: np.ndarray, titles: Sequence[str]) -> Figure:
    """A panel for each example of a network's input, under its title: an image as it is, anything else as lines."""
    are_images = encoded.ndim == 4
    figure, row = panels(len(encoded), 2.7, left=0.1 if are_images else 0.5, bottom=0.1 if are_images else 0.3)
    for axes, example, heading in zip(row, encoded, titles, strict=True):
        if are_images:
            axes.imshow(_as_picture(example), interpolation="none")
            axes.set_axis_off()
        else:
            axes.plot(example, linewidth=0.9)
        axes.set_title(heading, fontsize=8)
    return figure


def _as_picture(image: np.ndarray) -> np.ndarray:
    """The first three channels as red, green and blue bytes; one channel is grey. Values beyond 0 to 1 are rescaled."""
    image = image[..., :3].astype(np.float32)
    low, high = min(image.min(), 0), max(image.max(), 1)
    picture = np.zeros((*image.shape[:2], 3), np.uint8)
    channels = 3 if image.shape[-1] == 1 else image.shape[-1]
    picture[..., :channels] = np.round(255 * (image - low) / (high - low))
    return picture


def dropped_windows(drawings: Mapping[str, dict[str, Any]]) -> Figure:
    """A panel for each of the windows that `data.dropped` has kept, by the reason."""
    rows = (len(drawings) + 1) // 2
    height = 1.7 * rows
    figure = Figure(figsize=(WIDTH_INCHES, height))
    figure.subplots_adjust(left=0.06, right=0.98, bottom=0.3 / height, top=1 - 0.3 / height, hspace=0.6, wspace=0.15)
    for place, (reason, drawing) in enumerate(drawings.items(), 1):
        axes = figure.add_subplot(rows, 2, place)
        _draw_window(axes, drawing)
        axes.set_title(f"{reason}, in {drawing['record'][-20:]}", loc="left", fontsize=9)
    return figure


def _draw_window(axes: Axes, drawing: dict[str, Any]) -> None:
    seconds, ppg = np.array(drawing["seconds"]), np.array(drawing["ppg"])
    if np.isfinite(ppg).any():  # A tracker's window can lie wholly in a gap.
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
