"""Each of the papers' networks beside its paper's figure, beside the controls that see no PPG, and on unseen people.

python -m benchmarks.papers FOLDER --data $DATA [--only RUN...] [--figure leak.png]

DATA holds uci-long and real-world-ppg. The same command resumes. Without --data it tabulates the runs in FOLDER.
"""

import argparse
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from benchmarks import training
from benchmarks.tables import INTERVAL, interval_cell, markdown, publish
from ppgjax.cli.console import guarded
from ppgjax.evaluation.report import plots
from ppgjax.evaluation.report.summary import Metrics
from ppgjax.runs.store import run_folder, stored
from ppgjax.runs.store.files import read_json

UCI = "data.name=uci data.path={data}/uci-long"
GRAPHS = f"vgtl_bp:paper_cpu {UCI}"
COATNET = f"{GRAPHS} model.name=coatnet_cpu"
CONCAT = "vgtl_bp_concat:cpu pooling.seconds=0 model.runs={folder}/convnext-{run},{folder}/coatnet-{run}"
UNETS = f"ppg2abp:cpu,paper {UCI} task.align=shared"
ALEXNET = f"hht_hypertension:cpu,paper,alexnet {UCI}"
RESNET = f"hht_hypertension:cpu,paper,resnet {UCI}"
AGES = "vgtl_age:cpu data.name=real_world_ppg data.path={data}/real-world-ppg task.lowpass_hz=0"
FEWER_WINDOWS = "task.windows_per_record=60 train.epochs=3"
PRESSURES, F1 = "MAE, mmHg", "F1, %"


@dataclass(frozen=True)
class Method:
    """A row of the table.

    Attributes:
        title: The paper's network.
        score: What the paper counts.
        paper: The paper's figure.
        words: Our config, as `training.configured` reads it.
        leaky: What the run with the papers' split adds to those words.
        unseen: What each fold of unseen people adds. They are shorter, since there are five.
    """

    title: str
    score: str
    paper: str
    words: str
    leaky: str
    unseen: str


METHODS = {
    "convnext": Method("ConvNeXt V2", PRESSURES, "3.29 / 1.99", GRAPHS, "train.epochs=18", FEWER_WINDOWS),
    "coatnet": Method("CoAtNet", PRESSURES, "3.46 / 2.11", COATNET, "train.epochs=14", FEWER_WINDOWS),
    "concat": Method("ConvNeXt V2 and CoAtNet, joined", PRESSURES, "3.11 / 1.94", CONCAT, "", ""),
    "unet": Method("Two U-Nets", PRESSURES, "5.7 / 3.4", UNETS, "", "train.epochs=1 approximation.epoch_factor=3"),
    "resnet": Method("ResNet-18 on spectra", F1, "98.9", RESNET, "", "train.epochs=4"),
    "resnet-ppg": Method(
        "ResNet-18 without derivatives", F1, "Lower than with them", f"{RESNET} image.channels=ppg", "", ""
    ),
    "alexnet": Method("AlexNet on spectra, random start", F1, "98.9", ALEXNET, "", "train.epochs=2"),
    "vgg": Method("VGG on graphs, for age", "Accuracy, %", "97.2", AGES, "", "train.epochs=3"),
}
# For the figure, CoAtNet is trained again on at most so many windows of each record, for so many epochs.
WINDOWS_AND_EPOCHS = {12: 30, 35: 18, 100: 14}
RUNS = [
    *(f"{name}-leaky" for name in METHODS),
    *(f"{name}-unseen" for name in METHODS if name != "resnet-ppg"),
    *(f"windows-{count}" for count in WINDOWS_AND_EPOCHS),
]


def train(run: str, data: Path, folder: Path, methods: Mapping[str, Method] = METHODS) -> None:
    """Train one of the `RUNS`. A concatenation needs the runs of its two parts first."""
    name, _, kind = run.rpartition("-")
    if name == "windows":
        jobs = {kind: f"{COATNET} task.windows_per_record={kind} train.epochs={WINDOWS_AND_EPOCHS[int(kind)]}"}
    elif kind == "leaky":
        jobs = {kind: f"{methods[name].words} {methods[name].leaky} data.split=example"}
    else:
        words = f"{methods[name].words} {methods[name].unseen} data.split=subject data.folds={training.FOLDS}"
        jobs = {f"{kind}/fold-{fold}": f"{words} data.fold={fold}" for fold in range(training.FOLDS)}
    for place, words in jobs.items():
        training.train_once(training.configured(words, data=data, folder=folder, run=place), folder / f"{name}-{place}")


def results(folder: Path) -> Metrics:
    """The metrics of a run, or of the folds in a folder together; empty if there are none."""
    folds = sorted(file.parent for file in folder.glob("fold-*/metrics.json"))
    if len(folds) == training.FOLDS:
        return stored.pooled(folds).metrics
    return read_json(folder / "metrics.json") if (folder / "metrics.json").exists() else {}


def figure(scores: Metrics) -> str:
    """A model's or a baseline's score as its paper counts it. For F1, normal pressure is the positive class."""
    if "sbp" in scores:
        return " / ".join(f"{scores[name]['mae']:.2f}" for name in ("sbp", "dbp"))
    if "age" in scores:
        return f"{scores['age']['mae']:.2f}"
    if "age_group" in scores:
        return f"{100 * scores['age_group']['accuracy']:.1f}"
    (hit, missed), (false, _) = scores["bp_class"]["confusion"]
    return f"{200 * hit / (2 * hit + missed + false):.1f}"


def constant(metrics: Metrics) -> str:
    """The mean, or the best constant class. For F1 it is always answering normal, as the other would score 0."""
    if "bp_class" not in metrics["test"]:
        return figure(next(filter(None, map(metrics["baselines"].get, ("mean", "commonest", "majority")))))
    normal, high = map(sum, metrics["test"]["bp_class"]["confusion"])
    return figure({"bp_class": {"confusion": [[normal, 0], [high, 0]]}})


def judged(metrics: Metrics) -> str:
    """The model's score, in bold if it reliably beats all its baselines."""
    won = all(verdict["beats_baselines"] for name, verdict in metrics["verdicts"].items() if name not in ("map", "abp"))
    return f"**{figure(metrics['test'])}**" if won else figure(metrics["test"])


def headline(method: Method, leaky: Metrics, unseen: Metrics) -> dict[str, str]:
    """A row of the main table."""
    return {
        "Score": method.score,
        "Paper": method.paper,
        "Ours, leaky": judged(leaky),
        "Record's typical label, leaky": figure(leaky["baselines"]["same_record"])
        if "same_record" in leaky["baselines"]
        else "",
        "Ours, unseen people": judged(unseen) if unseen else "Not run",
        "Training mean or majority class, unseen people": constant(unseen) if unseen else "",
    }


def details(leaky: Metrics) -> dict[str, str]:
    """A row of the table that says more of the leaky runs."""
    row = {
        "Training windows": f"{leaky['counts']['train']['examples']:,}",
        "Score of the training mean or majority class": constant(leaky),
        "Score of the nearest training window": figure(leaky["baselines"]["nearest_window"]),
    }
    if "sbp" in leaky["test"]:
        for who, heading in (("model", "ours"), ("nearest_window", "nearest training window")):
            correlations = (leaky["within_records"][name][who]["r"] for name in ("sbp", "dbp"))
            row[f"Correlation within records, {heading}"] = " / ".join(f"{r:.2f}" for r in correlations)
        row[INTERVAL] = " / ".join(interval_cell(leaky["intervals"][name]) for name in ("sbp", "dbp"))
    return row


def write_tables(folder: Path) -> None:
    """Print the tables, and put them into the README and the manual."""
    main_rows, further_rows = {}, {}
    for name, method in METHODS.items():
        if leaky := results(folder / f"{name}-leaky"):
            main_rows[method.title] = headline(method, leaky, results(folder / f"{name}-unseen"))
            further_rows[method.title] = details(leaky)
    publish("papers", markdown(pd.DataFrame(main_rows).T, "Network"))
    # For the README: the best network for each figure that the papers lead with.
    shown = [METHODS[name].title for name in ("concat", "unet", "resnet", "vgg")]
    publish("papers-headline", markdown(pd.DataFrame(main_rows).T.reindex(shown), "Network"))
    publish("papers-leaky", markdown(pd.DataFrame(further_rows).T, "Network"))


def draw(folder: Path) -> Figure:
    """CoAtNet's leaky error against the windows that it gets of each record, beside the controls."""
    lines = {
        "CoAtNet": "",
        "The record's typical label": "same_record",
        "The nearest training window": "nearest_window",
    }
    points = {}
    for file in [*folder.glob("windows-*/metrics.json"), *folder.glob("coatnet-leaky/metrics.json")]:
        points[run_folder.load_split(file.parent).groupby("record").size().mean()] = read_json(file)
    counts, picture = sorted(points), Figure(figsize=(8, 3.4), layout="constrained")
    for axes, target, paper in zip(picture.subplots(1, 2), ("sbp", "dbp"), (3.46, 2.11), strict=True):
        for label, baseline in lines.items():
            scores = [points[n]["baselines"][baseline] if baseline else points[n]["test"] for n in counts]
            axes.semilogx(counts, [each[target]["mae"] for each in scores], "o--" if baseline else "o-", label=label)
        axes.axhline(paper, label="The paper", **plots.GUIDE)
        axes.set_xticks(counts, [f"{count:.0f}" for count in counts])
        axes.minorticks_off()
        axes.set(ylim=(0, None), xlabel="Windows a record", ylabel=f"{target.upper()} MAE, mmHg")
    picture.legend(*axes.get_legend_handles_labels(), frameon=False, loc="outside upper center", ncols=4)
    return picture


@guarded
def main(words: Sequence[str] | None = None) -> None:
    """Train what is missing, and write the tables."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--only", nargs="+", choices=RUNS, metavar="RUN", help=f"train only these of {', '.join(RUNS)}")
    parser.add_argument("--figure", type=Path)
    arguments = parser.parse_args(words)
    if arguments.only and not arguments.data:
        parser.error("--only needs --data")
    if arguments.data:
        training.set_up()
        for run in arguments.only or RUNS:
            train(run, arguments.data.resolve(), arguments.folder.resolve())
    if arguments.only:
        return
    if not any(arguments.folder.glob("*-leaky/metrics.json")):
        parser.error(f"{arguments.folder} has no finished run; give --data to train them")
    write_tables(arguments.folder)
    if arguments.figure:
        with matplotlib.rc_context(plots.STYLE):
            draw(arguments.folder).savefig(arguments.figure, dpi=110)


if __name__ == "__main__":
    raise SystemExit(main())
