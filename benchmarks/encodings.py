"""Does the graph help? One network on each kind of image, and a 1D ResNet, on unseen people with and without noise.

python -m benchmarks.encodings --data $DATA --workdir runs/encodings [--only RUN...]

DATA holds uci. The same command resumes.
"""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from benchmarks import robustness, training
from benchmarks.tables import INTERVAL, interval_cell, markdown, publish
from ppgjax.cli.console import guarded
from ppgjax.evaluation import paired
from ppgjax.evaluation.report import summary
from ppgjax.io.paths import Location
from ppgjax.runs.run import load_estimator
from ppgjax.runs.store import run_folder, stored

PRESSURES = ["sbp", "dbp"]
NOISE_SD = 0.03
NOISY = "noisy.parquet"
# Each window is scored alone, since an average over windows would hide what noise does.
SHARED = "data.name=uci data.path={data}/uci task.windows_per_record=6 train.epochs=2 pooling.seconds=0"
IMAGES = f"vgtl_bp:cpu,half_rate {SHARED}"
REFERENCE = "natural"
# Each run's title and config.
RUNS = {
    REFERENCE: ("Natural graph", IMAGES),
    "seed-1": ("Natural graph, second seed", f"{IMAGES} seed=1"),
    "seed-2": ("Natural graph, third seed", f"{IMAGES} seed=2"),
    "horizontal": ("Horizontal graph", f"{IMAGES} task.encoding=horizontal"),
    "penetrable": ("Penetrable graph", f"{IMAGES} task.encoding=penetrable"),
    "gaf": ("Angular field", f"{IMAGES} task.encoding=gaf"),
    "recurrence": ("Recurrence plot", f"{IMAGES} task.encoding=recurrence"),
    "resnet": ("1D ResNet, no image", f"resnet_bp:cpu {SHARED}"),
    "unfiltered": ("Natural graph, no low-pass", f"{IMAGES} task.lowpass_hz=0"),
}


def in_noise(fold: Location) -> pd.DataFrame:
    """A run's test examples, each with its error once noise is added, and how far that moved the estimate."""
    run = load_estimator(fold)
    test, stretches = robustness.windows_to_change(run, most=None)
    noisy = robustness.estimate(run, test, stretches, robustness.add_noise, NOISE_SD)
    clean = paired.load_scored(fold).set_index(["test/record", "test/start"]).loc[test.index]
    columns = {"test/subject": test.subject.to_numpy(), "test/digest": test.digest.to_numpy()}
    for name in PRESSURES:
        columns[f"error/{name}"] = abs(noisy[name].to_numpy() - test[name].to_numpy())
        columns[f"moved/{name}"] = abs(noisy[name].to_numpy() - clean[f"model/{name}"].to_numpy())
    return pd.DataFrame(columns)


def train(name: str, data: Path, workdir: Path) -> None:
    """Train the folds of one of the `RUNS`, and score them in noise."""
    folder = workdir / name
    training.train_folds(training.configured(RUNS[name][1], data=data), folder)
    if not (folder / NOISY).exists():
        pd.concat(map(in_noise, run_folder.run_folders(folder))).to_parquet(folder / NOISY, index=False)


def means(table: pd.DataFrame, kind: str) -> str:
    """The mean of the columns of this kind, such as "error", for SBP and DBP."""
    return " / ".join(f"{table[f'{kind}/{name}'].mean():.2f}" for name in PRESSURES)


def differences(table: pd.DataFrame, reference: pd.DataFrame) -> str:
    """The MAE minus the reference's, with its paired interval."""
    if table is reference:
        return ""
    pairs = ((paired.errors_in(table, name), paired.errors_in(reference, name)) for name in PRESSURES)
    return " / ".join(paired.signed(paired.difference(*pair), 2) for pair in pairs)


def write_tables(workdir: Path) -> None:
    """Print the tables, and put them into the manual."""
    results = {name: stored.load(workdir / name) for name in RUNS}
    noisy = {name: pd.read_parquet(workdir / name / NOISY) for name in RUNS}
    clean_rows, noisy_rows = {}, {}
    for name, (title, _) in RUNS.items():
        metrics, scored = results[name].metrics, results[name].scored
        clean_rows[title] = {
            "MAE, mmHg": means(scored, "error"),
            "Difference from the natural graph": differences(scored, results[REFERENCE].scored),
            "Ratio to the best baseline": " / ".join(
                summary.with_interval(metrics["verdicts"][each], "ratio", 2) for each in PRESSURES
            ),
            INTERVAL: " / ".join(interval_cell(metrics["intervals"][each]) for each in PRESSURES),
        }
        noisy_rows[title] = {
            "MAE, mmHg": means(noisy[name], "error"),
            "Difference from the natural graph": differences(noisy[name], noisy[REFERENCE]),
            "Mean change of an estimate, mmHg": means(noisy[name], "moved"),
        }
    publish("encodings", markdown(pd.DataFrame(clean_rows).T, "Input"))
    publish("encodings-noise", markdown(pd.DataFrame(noisy_rows).T, "Input"))


@guarded
def main(words: Sequence[str] | None = None) -> None:
    training.run_part(words, __doc__, list(RUNS), train, write_tables)


if __name__ == "__main__":
    raise SystemExit(main())
