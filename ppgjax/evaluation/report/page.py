"""report.html: one file that needs nothing beside it."""

import base64
import functools
import json
import re
from collections.abc import Callable, Sequence
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ppgjax.data.dropped import Drawings
from ppgjax.evaluation import subgroups
from ppgjax.evaluation.report import dropped, plots, summary
from ppgjax.evaluation.report.section import Section
from ppgjax.tasks.targets import Category, Number, Target, Waveform

PLOTS: dict[type, Callable[..., Figure]] = {
    Number: plots.agreement,
    Category: plots.discrimination,
    Waveform: plots.traces,
}


def sections(
    metrics: summary.Metrics,
    targets: Sequence[Target],
    predictions: pd.DataFrame,
    samples: pd.DataFrame,
    encoded: np.ndarray | None,
    drawings: Drawings,
    own_sections: Callable[[summary.Metrics, pd.DataFrame], list[Section]],
) -> list[Section]:
    """The report's tables and figures, in order.

    `encoded` is the network's input for the `samples`, `drawings` holds a few dropped windows, and `own_sections` makes
    the method's own.
    """
    training = metrics["training"]
    with matplotlib.rc_context(plots.STYLE):
        found = [_scores(metrics, target, predictions) for target in targets]
        if "loss" in metrics:
            found.append(Section("Loss", summary.loss_words(metrics)))
        found += own_sections(metrics, predictions) + subgroups.sections(metrics, predictions)
        found += [_estimator(**section) for section in training.get("sections", [])]
        if "history" in training:
            found.append(_training(training))
        if encoded is not None:
            found.append(_inputs(samples, encoded))
        found += dropped.sections(metrics, drawings)
    return found


def page(metrics: summary.Metrics, config: dict[str, Any], parts: Sequence[Section]) -> str:
    """Fill in the page.

    `config` holds the run's settings; empty if there are none to show.
    """
    return _template().render(
        metrics=metrics,
        headline=summary.headline(metrics),
        caveats=summary.caveats(metrics),
        dropped=summary.dropped_words(metrics),
        sections=parts,
        embed=_embed,
        bounds_apart=_bounds_apart,
        config=json.dumps(config, indent=2) if config else "",
    )


def figure_files(parts: Sequence[Section], suffix: str) -> dict[str, bytes]:
    """Each figure as a file for print."""
    drawn = [section for section in parts if section.figure is not None]
    contents = {}
    for number, section in enumerate(drawn, 1):
        words = re.findall(r"\w+", section.title.lower())
        contents[f"{number}-{'-'.join(words)[:80]}.{suffix}"] = plots.to_bytes(section.figure, suffix)
    return contents


@functools.cache
def _template() -> jinja2.Template:
    source = files(__package__).joinpath("report.html.jinja").read_text(encoding="utf-8")
    return jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)


def _embed(figure: Figure) -> str:
    return f"data:image/png;base64,{base64.b64encode(plots.to_bytes(figure, 'png')).decode()}"


def _bounds_apart(cell: str) -> tuple[str, str]:
    """A cell's figures, and the intervals to set under them. A cell may hold a pair, as in "2 [1, 3] / 5 [4, 6]"."""
    figures, bounds = [], []
    for part in cell.split(" / "):
        figure, bracket, rest = part.partition(" [")
        figures.append(figure)
        bounds.append(f"[{rest}" if bracket else "–")
    return " / ".join(figures), " / ".join(bounds) if " [" in cell else ""


def _scores(metrics: summary.Metrics, target: Target, predictions: pd.DataFrame) -> Section:
    unit, name = getattr(target, "unit", ""), summary.title(target.name)
    name = name[0].upper() + name[1:]
    return Section(
        title=f"{name} ({unit})" if unit else name,
        text=" ".join(summary.remarks(metrics, target.name)),
        table=summary.table(metrics, target.name),
        figure=PLOTS[type(target)](target, predictions, metrics["test"][target.name]),
    )


def _estimator(title: str, text: str, table: Any = None, bars: dict[str, float] | None = None) -> Section:
    """A section that a classical estimator wrote about itself."""
    rows = pd.DataFrame(table).round(3)
    if table:
        rows = rows.set_index(rows.columns[0]).rename_axis(None)
    return Section(summary.title(title), text, rows.rename(columns=summary.title), plots.bars(bars) if bars else None)


def _training(training: dict[str, Any]) -> Section:
    curves = plots.learning_curves(training["history"], training["best_epoch"])
    return Section("Training", summary.training_words(training), figure=curves)


def _inputs(samples: pd.DataFrame, encoded: np.ndarray) -> Section:
    titles = [f"{record[-28:]}\n{start:.1f} s" for record, start in zip(samples.record, samples.start, strict=True)]
    return Section("What the network sees", figure=plots.network_inputs(encoded, titles))
