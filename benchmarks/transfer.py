"""Do ImageNet weights help? Two networks start from them and from random weights, for equal steps.

python -m benchmarks.transfer --data $DATA --workdir runs/transfer [--only RUN...]

DATA holds uci, uci-long and ppg-bp. The same command resumes.
"""

import functools
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from benchmarks import papers, training
from benchmarks.tables import markdown, publish
from ppgjax.cli.console import guarded
from ppgjax.evaluation import paired
from ppgjax.evaluation.report.summary import Metrics
from ppgjax.runs.store import stored
from ppgjax.runs.store.files import read_json

RATES = (1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.3, 1.0)
STARTS = {
    "imagenet": "model.weights=imagenet train.frozen=0.02 train.backbone_rate=0.3",
    "random": "model.weights=none train.frozen=0 train.backbone_rate=1",
}
COATNET = "model.name=coatnet_nano_rw_224 train.optimizer=adam train.batch_size=16 train.warmup=0.1"
# Many people test, so that the intervals are narrow.
UNSEEN = "data.split=subject data.test=0.4 data.validation=0.15"


@dataclass(frozen=True)
class Comparison:
    """A row of the table.

    Attributes:
        title: The network and its input.
        split: The split and the data.
        words: The config, as `training.configured` reads it.
        first_rate: The learning rate from which the search sets out.
    """

    title: str
    split: str
    words: str
    first_rate: float


COMPARISONS = {
    "coatnet-leaky": Comparison(
        "CoAtNet nano on graphs",
        "Leaky, UCI",
        f"{papers.GRAPHS} {COATNET} task.windows_per_record=12 train.epochs=3",
        1e-3,
    ),
    "coatnet-unseen": Comparison(
        "CoAtNet nano on graphs",
        "Unseen people, PPG-BP",
        f"vgtl_bp:cpu data.name=ppg_bp data.path={{data}}/ppg-bp {COATNET} {UNSEEN} train.epochs=5 train.shrink=false",
        1e-3,
    ),
    "resnet-leaky": Comparison(
        "ResNet-18 on spectra", "Leaky, UCI", f"{papers.RESNET} data.split=example train.epochs=8", 3e-3
    ),
    "resnet-unseen": Comparison(
        "ResNet-18 on spectra",
        "Unseen people, UCI",
        f"{papers.RESNET} data.path={{data}}/uci {UNSEEN} task.windows_per_record=2 train.epochs=8",
        3e-3,
    ),
}
RUNS = [f"{name}-{start}" for name in COMPARISONS for start in STARTS]


def best_rate(error: Callable[[float], float], first: float) -> float:
    """Walk along `RATES` from `first`, until the rates on both sides have a higher error."""
    error, place = functools.cache(error), RATES.index(first)
    for step in (1, -1):
        while 0 <= place + step < len(RATES) and error(RATES[place + step]) < error(RATES[place]):
            place += step
    return RATES[place]


def validation_error(folder: Path) -> float:
    """The ratio of a run's error to a baseline's on its validation examples, as `--select` counts it."""
    return statistics.mean(scores["ratio"] for scores in read_json(folder / "metrics.json")["validation"].values())


def train(run: str, data: Path, workdir: Path) -> None:
    """Train one start of one comparison, at as many rates as it takes to find its best."""
    name, _, start = run.rpartition("-")

    def trained_error(rate: float) -> float:
        words = f"{COMPARISONS[name].words} {STARTS[start]} train.learning_rate={rate}"
        training.train_once(training.configured(words, data=data), workdir / run / str(rate))
        return validation_error(workdir / run / str(rate))

    best_rate(trained_error, COMPARISONS[name].first_rate)


def best_run(folder: Path) -> Path:
    """Of the runs that `train` left in a folder, the one with the lowest validation error."""
    return min((file.parent for file in folder.glob("*/metrics.json")), key=validation_error)


def compared(imagenet: Path, random: Path) -> dict[str, str]:
    """The cells for two runs with the same test examples. For classes, the error is the percentage of wrong answers."""
    one, other = stored.load(imagenet), stored.load(random)
    targets = [name for name in one.metrics["verdicts"] if name != "map"]
    scale = 1 if "sbp" in targets else 100
    errors = [
        [paired.errors_in(run.scored, name).assign(error=lambda rows: scale * rows.error) for name in targets]
        for run in (one, other)
    ]
    with_imagenet, with_random = (" / ".join(f"{rows.error.mean():.2f}" for rows in each) for each in errors)
    differences = (paired.signed(paired.difference(*pair), 2) for pair in zip(*errors, strict=True))
    return {
        "Test subjects": str(one.metrics["counts"]["test"]["subjects"]),
        "Error": "MAE, mmHg" if "sbp" in targets else "Wrong class, %",
        "From ImageNet (best rate)": f"{with_imagenet} ({imagenet.name})",
        "From random weights (best rate)": f"{with_random} ({random.name})",
        "Difference, ImageNet minus random": " / ".join(differences),
        "Training mean or majority class": constant_error(one.metrics),
    }


def constant_error(metrics: Metrics) -> str:
    if "sbp" in metrics["test"]:
        return papers.constant(metrics)
    return f"{100 * (1 - metrics['baselines']['majority']['bp_class']['accuracy']):.2f}"


def write_tables(workdir: Path) -> None:
    """Print the table, and put it into the manual."""
    rows = []
    for name, comparison in COMPARISONS.items():
        cells = compared(*(best_run(workdir / f"{name}-{start}") for start in STARTS))
        rows.append({"Network": comparison.title, "Split and data": comparison.split, **cells})
    publish("transfer", markdown(pd.DataFrame(rows).set_index("Network"), "Network"))


@guarded
def main(words: Sequence[str] | None = None) -> None:
    training.run_part(words, __doc__, RUNS, train, write_tables)


if __name__ == "__main__":
    raise SystemExit(main())
