"""No command writes over a run's own files."""

import shutil
from pathlib import Path

import pytest

import ppgjax
from ppgjax import InputError
from ppgjax.cli import main
from ppgjax.runs.store import outputs
from ppgjax.runs.sweeps import repeats

FORMATS = Path(__file__).parents[1] / "formats"


@pytest.fixture
def run(tiny_run, tmp_path):
    return shutil.copytree(tiny_run.folder, tmp_path / "run")


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_every_file_of_runs_repeats_and_shared_models_is_guarded(run, tmp_path):
    for number, archive in enumerate(FORMATS.rglob("*.zip")):
        shutil.unpack_archive(archive, tmp_path / str(number))
    files = [file for mark in tmp_path.rglob("metrics.json") for file in mark.parent.rglob("*") if file.is_file()]
    assert {"splits.json", "repeats.json", "weights.safetensors"} <= {file.name for file in files}
    for file in files:
        with pytest.raises(InputError, match="belongs to the run"):
            outputs.check_path(file)


@pytest.mark.parametrize(
    "command",
    [
        "compare RUN --latex RUN/splits.json",
        "compare RUN --csv RUN/checkpoints/../examples.parquet",
        "compare RUN --csv link.png",
        "predict RUN x.csv --waveform RUN/predictions.csv",
        "predict RUN x.csv --plot link.png",
        "simulate --write-cuff RUN/predictions.csv",
        "inspect x.csv --plot link.png",
        "beats x.csv --plot link.png",
        "graph x.csv --out link.png",
        "explain RUN x.csv --out link.png",
        "export RUN --out RUN/checkpoints/x.h5",
        "calibrate RUN x.csv --sbp 120 --dbp 80 --out RUN/repeats.json",
        "share RUN --out RUN/checkpoints/best/new",
        "report RUN --out RUN/checkpoints",
        "report other --out RUN",
        "evaluate other --out RUN",
        "evaluate RUN --dataset simulated --out RUN",
        "score x.csv --like RUN --out RUN",
    ],
)
def test_no_option_writes_over_a_run(run, tiny_run, command, capsys, monkeypatch):
    monkeypatch.chdir(run.parent)
    Path("link.png").symlink_to(run / "config.json")
    Path("other").symlink_to(tiny_run.folder)
    before = contents(run)
    assert main(command.replace("RUN", "run").split()) == 2
    assert "choose another" in capsys.readouterr().err
    assert contents(run) == before


def test_training_writes_neither_into_a_run_nor_over_scores(tiny, run, tmp_path):
    with pytest.raises(InputError, match="belongs to the run"):
        ppgjax.train(tiny(), run / "checkpoints/best")
    shutil.copy(run / "metrics.json", tmp_path)
    with pytest.raises(InputError, match="would be overwritten"):
        repeats.train_all(repeats.plan(tiny(), None, 2, None), tmp_path)


def test_a_users_own_files_may_lie_in_a_run_and_be_replaced(run):
    for _ in range(2):
        assert main(["compare", str(run), "--latex", str(run / "scores.tex")]) == 0
    assert main(["report", str(run), "--out", str(run)]) == 0
