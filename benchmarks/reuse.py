"""Whether pretraining and stacking help: the manual's commands for each, beside the same run without it.

python -m benchmarks.reuse --data $DATA --workdir runs/reuse [--only RUN...]

DATA holds uci, bidmc and ppg-bp. The same command resumes.
"""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from benchmarks import encodings, papers, training
from benchmarks.tables import markdown, publish
from ppgjax.cli.console import guarded
from ppgjax.runs.store import stored

UCI = "data.name=uci data.path={data}/uci"
PPG_BP = "data.name=ppg_bp data.path={data}/ppg-bp"
# Each comparison's folders and their configs, in the order in which they must be trained.
RUNS = {
    "pretraining": {
        "start": f"pretrain:cpu {UCI} data.also=wfdb={{data}}/bidmc",
        "tuned": f"resnet_bp:cpu {UCI} model.weights={{workdir}}/start",
        "resnet": f"resnet_bp:cpu {UCI}",
    },
    "stacking": {
        "features": f"features_bp:cpu {PPG_BP}",
        "networks": f"vgtl_bp:cpu {PPG_BP} data.exclude={{workdir}}/features",
        "stacked": f"features_bp:cpu {PPG_BP} task.runs={{workdir}}/networks",
    },
}
MEMBERS = 4


def train(run: str, data: Path, workdir: Path) -> None:
    for name, words in RUNS[run].items():
        config = training.configured(words, data=data, workdir=workdir)
        if name == "networks":
            training.train_folds(config, workdir / name, MEMBERS)
        else:
            training.train_once(config, workdir / name)


def compared(data: str, with_it: Path, without: Path) -> dict[str, str]:
    """A row of the table, from the folders of two runs that have the same test subjects."""
    one, other = stored.load(with_it), stored.load(without)
    return {
        "Data (test subjects)": f"{data} ({one.metrics['counts']['test']['subjects']})",
        "MAE with it": papers.figure(one.metrics["test"]),
        "MAE without it": papers.figure(other.metrics["test"]),
        "Difference, with minus without": encodings.differences(one.scored, other.scored),
        "MAE of the training mean": papers.constant(one.metrics),
    }


def write_tables(workdir: Path) -> None:
    """Print the table, and put it into the manual."""
    rows = {
        "`resnet_bp:cpu` from `pretrain:cpu`": compared("UCI", workdir / "tuned", workdir / "resnet"),
        "`features_bp:cpu` with `vgtl_bp:cpu` stacked": compared("PPG-BP", workdir / "stacked", workdir / "features"),
    }
    publish("reuse", markdown(pd.DataFrame(rows).T, "Run"))


@guarded
def main(words: Sequence[str] | None = None) -> None:
    training.run_part(words, __doc__, list(RUNS), train, write_tables)


if __name__ == "__main__":
    raise SystemExit(main())
