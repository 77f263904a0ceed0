"""The papers' other figures for age, and the facial paper's forest, under a leaky split and on unseen people.

python -m benchmarks.more_papers --data $DATA --workdir runs/more [--only RUN...]

DATA holds real-world-ppg and ppg-bp. The same command resumes.
"""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from benchmarks import papers, training
from benchmarks.tables import markdown, publish
from ppgjax.cli.console import guarded
from ppgjax.evaluation.report import summary

AGES = "data.name=real_world_ppg data.path={data}/real-world-ppg"
YEARS = f"vgtl_age:cpu,regression {AGES} task.lowpass_hz=0"
TWO_GROUPS = f"vgtl_age:cpu,two_groups {AGES} task.lowpass_hz=0"
DALLOLIO = f"dallolio_age:paper {AGES}"
FOREST = (
    "features_bp:paper data.name=ppg_bp data.path={data}/ppg-bp "
    "model.learners=forest model.forest.features=30 model.forest.leaf=5 model.correct=false"
)
ACCURACY = "Accuracy, %"
METHODS = {
    "years": papers.Method("VGG on graphs, age in years", "MAE, years", "1.41", YEARS, "", "train.epochs=3"),
    "groups": papers.Method("VGG on graphs, two age groups", ACCURACY, "95.7", TWO_GROUPS, "", "train.epochs=3"),
    "dallolio": papers.Method(
        "Dall'Olio's network, four age groups", ACCURACY, "87.1", DALLOLIO, "", "train.epochs=30"
    ),
    "forest": papers.Method("Forest on 30 features", papers.PRESSURES, "10.86 / 6.51", FOREST, "", ""),
}
RUNS = [f"{name}-{kind}" for name in METHODS for kind in ("leaky", "unseen")]


def train(run: str, data: Path, workdir: Path) -> None:
    papers.train(run, data, workdir, METHODS)


def write_tables(workdir: Path) -> None:
    """Print the table, and put it into the manual."""
    rows = {}
    for name, method in METHODS.items():
        leaky, unseen = (papers.results(workdir / f"{name}-{kind}") for kind in ("leaky", "unseen"))
        ratios = " / ".join(summary.with_interval(verdict, "ratio", 2) for verdict in unseen["verdicts"].values())
        rows[method.title] = papers.headline(method, leaky, unseen) | {
            "Ratio to the best baseline, unseen people": ratios
        }
    publish("more-papers", markdown(pd.DataFrame(rows).T, "Model"))


@guarded
def main(words: Sequence[str] | None = None) -> None:
    training.run_part(words, __doc__, RUNS, train, write_tables)


if __name__ == "__main__":
    raise SystemExit(main())
