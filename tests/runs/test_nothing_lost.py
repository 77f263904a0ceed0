"""A run folder from which files were deleted keeps its results, and the advice on it leads somewhere."""

import shutil
import sys

import pytest

import ppgjax
from ppgjax import InputError


@pytest.fixture
def folder(tiny_run, tmp_path):
    return shutil.copytree(tiny_run.folder, tmp_path / "run")


def results(folder):
    return [(folder / name).read_bytes() for name in ("metrics.json", "predictions.csv", "report.html")]


@pytest.mark.parametrize(
    ("deleted", "words"),
    [
        (["checkpoints"], "checkpoints are gone"),
        (["checkpoints/best", "checkpoints/latest"], "checkpoints are gone"),
        (["checkpoints", "config.json"], "would overwrite"),
        (["checkpoints/latest"], "another config"),
    ],
)
def test_another_config_never_overwrites_results(tiny, tiny_run, folder, deleted, words):
    for path in (folder / name for name in deleted):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    with pytest.raises(InputError, match=words):
        ppgjax.train(tiny(seed=1), folder)
    assert results(folder) == results(tiny_run.folder)


def test_without_the_latest_checkpoint_a_finished_run_stays_as_it_is(tiny, tiny_run, folder):
    shutil.rmtree(folder / "checkpoints/latest")
    with pytest.raises(InputError, match="cannot be trained further"):
        ppgjax.train(tiny(train__epochs=3), folder)
    assert ppgjax.train(tiny(), folder).metrics == tiny_run.metrics
    assert results(folder) == results(tiny_run.folder)


def test_without_the_best_checkpoint_the_advice_is_not_to_resume(tiny, folder):
    shutil.rmtree(folder / "checkpoints/best")
    with pytest.raises(InputError, match="best is gone; put it back"):
        ppgjax.load(folder)
    (folder / "metrics.json").unlink()
    with pytest.raises(InputError, match="best is gone; put it back"):
        ppgjax.train(tiny(), folder)


def test_a_truncated_checkpoint_gets_one_line(folder, monkeypatch, capfd):
    unraisable = []
    monkeypatch.setattr(sys, "unraisablehook", unraisable.append)
    for file in (folder / "checkpoints/best").rglob("d/*"):
        file.write_bytes(file.read_bytes()[:100])
    with pytest.raises(InputError, match=r"is damaged \(a file of its arrays is cut short"):
        ppgjax.load(folder)
    assert not unraisable
    assert "Traceback" not in capfd.readouterr().err
