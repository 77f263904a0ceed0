"""The LSTM's error at the paper's four pulse rates, and how often it names the vascular type.

python -m benchmarks.lstm --data $DATA --workdir runs/lstm [--only RUN...]

The pulses are simulated, so DATA is not read. The same command resumes.
"""

from collections.abc import Sequence
from pathlib import Path

from benchmarks import training
from ppgjax.cli.console import guarded

RUNS = {
    "quick-next": "apg_lstm:quick",
    "quick-same": "apg_lstm:quick,reconstruct",
    "paper-next": "apg_lstm:paper train.epochs=4",
    "paper-same": "apg_lstm:paper,reconstruct train.epochs=4",
    "small-next": "apg_lstm:cpu",
}


def train(run: str, data: Path, workdir: Path) -> None:
    training.train_once(training.configured(RUNS[run]), workdir / run)


def write_tables(workdir: Path) -> None:
    raise NotImplementedError


@guarded
def main(words: Sequence[str] | None = None) -> None:
    training.run_part(words, __doc__, list(RUNS), train, write_tables)


if __name__ == "__main__":
    raise SystemExit(main())
