"""`--select` and `--final`."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ppgjax
from experiments.__main__ import main as experiments
from ppgjax import InputError
from ppgjax.cli import main
from ppgjax.config import frozen
from ppgjax.data.simulator import simulate
from ppgjax.runs.store import run_folder
from ppgjax.runs.store.files import write_json
from ppgjax.runs.sweeps import final, repeats, selection


def read(file):
    return json.loads(file.read_text())


@pytest.fixture(scope="module")
def tuned(tiny, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tuned")
    plan = repeats.plan(tiny(train__shrink=True, train__epochs=3), None, 2, ["train.learning_rate=1e-7,3e-3"])
    rows = repeats.train_all(plan, folder, select=True)
    return folder, plan, rows, final.train_final(plan, folder)


def test_only_the_best_on_validation_of_each_fold_is_tested(tuned):
    folder, plan, rows, _ = tuned
    for fold in (0, 1):
        runs = [folder / repeat.folder for repeat in plan if repeat.config.data.fold == fold]
        errors = [sum(x["ratio"] for x in read(run / "validation.json")["validation"].values()) for run in runs]
        for run, error in zip(runs, errors, strict=True):
            tested = [(run / name).exists() for name in ("metrics.json", "predictions.csv", "scored.parquet")]
            assert tested == [error == min(errors)] * 3
    assert run_folder.run_folders(folder) == sorted(set(rows.path))
    assert read(folder / "metrics.json")["counts"]["test"]["subjects"] == 30
    assert "chosen on its own validation examples" in (folder / "report.html").read_text()
    assert list(pd.read_csv(folder / "trials.csv").groupby("fold").chosen.sum()) == [1, 1]
    assert repeats.as_text(rows, folder).startswith("Validation scores")


def test_the_final_model_learns_from_everyone_and_states_its_cross_validation(tuned):
    folder, plan, _, run = tuned
    assert {name: len(ids) for name, ids in read(run.folder / "splits.json").items()} == {
        "train": 30,
        "validation": 0,
        "test": 0,
    }
    setting = pd.read_csv(folder / "trials.csv").groupby("setting").criterion.mean().idxmin()
    assert run.config.train.learning_rate == float(setting.partition("=")[2])
    own = [folder / repeat.folder for repeat in plan if repeat.group == setting]
    epochs = max(read(each / "validation.json")["training"]["best_epoch"] for each in own)
    assert len(run.metrics["training"]["history"]) == run.metrics["training"]["best_epoch"] == epochs
    slopes = [read(each / "config.json")["fitted"]["shrinkage"]["sbp"]["slope"] for each in own]
    assert read(run.folder / "config.json")["fitted"]["shrinkage"]["sbp"]["slope"] == pytest.approx(np.mean(slopes))
    assert run.metrics["test"] == read(folder / "metrics.json")["test"]
    assert "never tested itself" in (run.folder / "report.html").read_text()

    with pytest.warns(UserWarning, match="simulated|baseline"):
        table = run.predict(simulate(7, 0, 4.0))
    errors = pd.read_csv(folder / "predictions.csv").eval("abs(sbp_pred - sbp)")
    assert 0.9 <= (errors <= (table.sbp_high - table.sbp).mean() + 1e-3).mean() < 0.97


def test_what_cannot_be_done_with_these_folders_says_what_can(tuned, tmp_path, capsys):
    folder, plan, _, run = tuned
    assert main(["predict", str(folder), "pulse.csv"]) == 2
    assert f"give {run.folder}, the model that was trained on everyone" in capsys.readouterr().err
    (tmp_path / "repeats.json").write_bytes((folder / "repeats.json").read_bytes())
    with pytest.raises(InputError, match="add --final"):
        ppgjax.load(tmp_path)
    with pytest.raises(InputError, match="score it on another with --dataset"):
        ppgjax.evaluate(run.folder)
    with pytest.raises(InputError, match="--folds K --final"):
        ppgjax.train(run.config, tmp_path / "again")
    with pytest.raises(InputError, match="move or delete it"):
        final.train_final([replace(x, config=frozen(x.config, {"train.loss": "mse"})) for x in plan], folder)


def test_everyone_means_only_those_in_a_file_of_folds(tiny, tiny_run, tmp_path):
    listed = read(tiny_run.folder / "splits.json")["train"][:6]
    pd.DataFrame({"subject": listed, "fold": [0, 1] * 3}).to_csv(file := tmp_path / "folds.csv", index=False)
    table = ppgjax.dataset(tiny(data__split="everyone", data__fold_file=str(file))).table
    assert (set(table.subject), set(table.part)) == (set(listed), {"train"})


def test_a_test_subject_who_validated_another_trial_is_never_tested(tmp_path):
    trials = []
    for name, validation, test in (("a", ["1"], ["2", "3"]), ("b", ["2"], ["3"])):
        write_json(tmp_path / name / "splits.json", {"train": ["0"], "validation": validation, "test": test})
        trials.append({"folder": name, "setting": name, "seed": 0, "fold": 0, "chosen": name == "a"})
    with pytest.raises(ppgjax.InputError, match="1 test subjects of a chosen run also helped to choose it"):
        selection.check_unseen(trials, tmp_path)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--select", "give one"),
        ("--final", "needs --folds"),
        ("--final --folds 2 --sweep train.epochs=1,2", "also --select"),
        ("--sweep train.epochs=1,2 --sweep train.epochs=3", "swept twice"),
        ("--select --sweep train.epochs=1,2 --sweep data.test=0.2,0.3", "cannot choose data.test"),
    ],
)
def test_flags_that_do_not_fit_are_refused_before_any_run(flags, words, tmp_path, capsys):
    assert experiments(["--config=vgtl_bp:smoke", f"--workdir={tmp_path / 'run'}", *flags.split()]) == 2
    assert words in capsys.readouterr().err
    assert not (tmp_path / "run").exists()
