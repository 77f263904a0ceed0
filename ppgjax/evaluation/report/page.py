"""The report: its sections, as one HTML file that needs nothing beside it, and as files for print."""

import base64
import json
import math
import re
from collections.abc import Callable, Mapping, Sequence
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from ppgjax.data.dropped import Drawings
from ppgjax.evaluation import subgroups
from ppgjax.evaluation.report import formats, plots, sentences, summary
from ppgjax.evaluation.report.section import Section
from ppgjax.tasks.targets import Category, Number, Target, Waveform

PLOTS: dict[type, Callable[..., Figure]] = {
    Number: plots.agreement,
    Category: plots.discrimination,
    Waveform: plots.traces,
}
MOST_DRAWN = 6
MOST_NAMED = 5
DROPPED = (
    "Each is counted under the first rule that it broke. The plots show one for each of the commonest, with the "
    "seconds around it shaded. The PPG is blue, on a scale of its own. Any arterial pressure is red, in mmHg."
)


def sections(
    metrics: summary.Metrics,
    targets: Sequence[Target],
    predictions: pd.DataFrame,
    inputs: Mapping[str, Any],
    own_sections: Callable[[summary.Metrics, pd.DataFrame], list[Section]],
) -> list[Section]:
    """The report's tables and figures. `inputs` is what inputs.npz holds, and `own_sections` makes the method's own."""
    training = metrics["training"]
    with matplotlib.rc_context(plots.STYLE):
        found = [_scores(metrics, target, predictions) for target in targets]
        if "loss" in metrics:
            found.append(Section("Loss", sentences.loss(metrics)))
        found += own_sections(metrics, predictions) + subgroups.sections(metrics)
        found += [_estimator(**section) for section in training.get("sections", [])]
        if "history" in training:
            found.append(_training(training))
        if "encoded" in inputs:
            found.append(_inputs(inputs))
        found += _data(metrics, json.loads(str(inputs.get("dropped", "{}"))))
    return sorted(found, key=lambda section: not section.first)


def page(metrics: summary.Metrics, config: dict[str, Any], parts: Sequence[Section]) -> str:
    """Fill in report.html. `config` is empty if there are no settings to show."""
    source = files(__package__).joinpath("report.html.jinja").read_text(encoding="utf-8")
    return jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True).render(
        metrics=metrics,
        headline=sentences.headline(metrics),
        caveats=sentences.caveats(metrics),
        sections=parts,
        embed=_embed,
        as_html=formats.as_html,
        config=json.dumps(config, indent=2) if config else "",
    )


def latex_tables(metrics: summary.Metrics, parts: Sequence[Section]) -> str:
    """The sections' tables as one file. Each caption says what was tested, and carries the caveats."""
    tables = []
    for section in parts:
        if not section.table.empty:
            caption = [f"{section.title}. {sentences.headline(metrics)}.", section.text]
            if any(" [" in str(cell) for cell in section.table.to_numpy().flat):
                caption.append(sentences.BRACKETS)
            if "BHS" in section.table:
                caption.append(sentences.GRADES)
            tables.append(formats.as_latex(section.table, " ".join(filter(None, caption + sentences.caveats(metrics)))))
    return formats.latex_file(tables)


def figure_files(parts: Sequence[Section], suffix: str) -> dict[str, bytes]:
    """Each figure as a file for print, by its name."""
    drawn = [(section.title, section.figure) for section in parts if section.figure is not None]
    contents = {}
    for number, (title, figure) in enumerate(drawn, 1):
        words = re.findall(r"\w+", title.lower())
        contents[f"{number}-{'-'.join(words)[:80]}.{suffix}"] = plots.to_bytes(figure, suffix)
    return contents


def _embed(figure: Figure) -> str:
    return f"data:image/png;base64,{base64.b64encode(plots.to_bytes(figure, 'png')).decode()}"


def _scores(metrics: summary.Metrics, target: Target, predictions: pd.DataFrame) -> Section:
    return Section(
        title=summary.capitalised(summary.title_with_unit(metrics, target.name)),
        text="\n".join(sentences.remarks(metrics, target.name)),
        table=summary.table(metrics, target.name),
        figure=PLOTS[type(target)](target, predictions, metrics["test"][target.name]),
    )


def _estimator(title: str, text: str, table: dict | None = None, bars: dict[str, float] | None = None) -> Section:
    """A section that a classical estimator wrote about itself."""
    rows = pd.DataFrame(table).round(3).rename(columns=lambda heading: summary.capitalised(summary.title(heading)))
    rows = rows.set_index(rows.columns[0]) if table else rows
    return Section(summary.title(title), text, rows, plots.bars(bars) if bars else None)


def _training(training: dict[str, Any]) -> Section:
    epochs = len(training["history"])
    if training.get("averaged_steps"):
        kept = f"The weights are averaged over the last {training['averaged_steps']} steps."
    elif training["history"][-1]["validation_loss"] is None:
        kept = "Nobody was held out, and the last epoch's weights are kept."
    else:
        kept = f"The weights of epoch {training['best_epoch']} had the lowest validation loss and are the ones scored."
    text = (
        f"{epochs} {'epoch' if epochs == 1 else 'epochs'} in {training['seconds'] / 60:.1f} minutes. {kept} "
        f"The input pipeline read {training['input_examples_per_second']:,.0f} examples a second, and the devices "
        f"waited for it at most {math.ceil(1000 * training['input_wait']) / 10}% of the time."
    )
    return Section("Training", text, figure=plots.learning_curves(training["history"], training["best_epoch"]))


def _inputs(inputs: Mapping[str, Any]) -> Section:
    titles = [f"{name[-28:]}\n{start:.1f} s" for name, start in zip(inputs["record"], inputs["start"], strict=True)]
    text = "The input for a few test examples, each under its record's name and its start."
    return Section("What the network sees", text, figure=plots.network_inputs(inputs["encoded"], titles))


def _data(metrics: summary.Metrics, drawings: Drawings) -> list[Section]:
    """What was used of the data set, and what was not."""
    counts = pd.DataFrame({"Windows dropped": metrics["dropped"]}).rename_axis("Rule")
    reasons = sorted(drawings, key=lambda reason: -metrics["dropped"][reason])[:MOST_DRAWN]
    figure = plots.dropped_windows({reason: drawings[reason] for reason in reasons}) if reasons else None
    dropped = sentences.dropped(metrics) and f"{sentences.dropped(metrics)}\n{DROPPED}"
    found = [
        Section("Examples and subjects", table=summary.counts_table(metrics)),
        Section("Dropped windows", dropped, counts, figure),
        Section("Skipped records", table=_records(metrics["skipped"], "Reason")),
        Section("Warnings on reading", sentences.warned(metrics), _records(metrics.get("warned", {}), "Warning")),
    ]
    return [section for section in found if not section.table.empty]


def _records(names_by_cause: dict[str, list[str]], heading: str) -> pd.DataFrame:
    rows = {
        cause: {"Records": len(names), "Such as": ", ".join(names[:MOST_NAMED])}
        for cause, names in names_by_cause.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(heading)
