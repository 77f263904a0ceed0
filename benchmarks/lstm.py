"""The LSTM's error at the paper's four pulse rates, and how often it names the vascular type.

python -m benchmarks.lstm --data $DATA --workdir runs/lstm [--only RUN...]

The pulses are simulated, so DATA is not read. The same command resumes.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from benchmarks import lstm_analyses, training
from benchmarks.tables import markdown, publish
from ppgjax.cli.console import guarded
from ppgjax.runs.run import load_estimator

TENTH = "train.epochs=10"
RUNS = {
    "paper-next": f"apg_lstm:paper {TENTH}",
    "quick-next": f"apg_lstm:quick {TENTH}",
    "paper-same": f"apg_lstm:paper,reconstruct {TENTH}",
    "quick-same": f"apg_lstm:quick,reconstruct {TENTH}",
    "small-next": "apg_lstm:cpu",
}
PAPER = {60.0: 1.5, 120.0: 4.3, 180.0: 4.0, 240.0: 4.5}  # MSE, %, at each pulse rate
OUTPUTS = {"next": "Predicted", "same": "Reconstructed"}


def train(run: str, data: Path, workdir: Path) -> None:
    training.train_once(training.configured(RUNS[run]), workdir / run)


def errors(means: Mapping[float, float]) -> dict[str, str]:
    """The cells for the mean MSE% at each pulse rate."""
    return {f"MSE at {bpm:g} bpm, %": f"{mean:.1f}" for bpm, mean in means.items()}


def write_tables(workdir: Path) -> None:
    """Print the table, and put it into the manual."""
    rows = [{"Model": "The paper", "Output": OUTPUTS["next"], "Epochs": "100", **errors(PAPER)}]
    for name in RUNS:
        run = load_estimator(workdir / name)
        config = run.manifest.config
        tables = pd.concat(dict(lstm_analyses.at_each_rate(run)), names=["bpm"])
        means = tables.groupby("bpm").mean(numeric_only=True)
        rows.append(
            {
                "Model": f"`{config.name}`",
                "Output": OUTPUTS[config.task.output],
                "Epochs": str(config.train.epochs),
                **errors(means.mse_lstm.to_dict()),
                "Right type at those rates, %": " / ".join(f"{100 * share:.0f}" for share in means.right_type),
            }
        )
        if config.task.output == "next":  # Every such run is given the same pulses.
            repeated = errors(means.mse_repeating_the_last_beat.to_dict())
    rows.append({"Model": "Repeating the last beat", "Output": OUTPUTS["next"], **repeated})
    publish("lstm", markdown(pd.DataFrame(rows).set_index("Model"), "Model"))


@guarded
def main(words: Sequence[str] | None = None) -> None:
    training.run_part(words, __doc__, list(RUNS), train, write_tables)


if __name__ == "__main__":
    raise SystemExit(main())
