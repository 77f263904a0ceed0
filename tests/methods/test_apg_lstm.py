import io

import numpy as np
import pandas as pd
import pytest

import ppgjax
from benchmarks import lstm_analyses
from experiments import configs
from ppgjax.cli import main
from ppgjax.config.declarations import check
from ppgjax.data.simulator import simulate
from ppgjax.data.sources.apg_types import pulse_train
from ppgjax.errors import InputError
from ppgjax.io.recording import Recording
from ppgjax.runs.method import make_task
from ppgjax.runs.resolve import resolve

PPG = pulse_train("C", 72.0, 0.0, 10.0)


def task_with(variant="smoke", **fields):
    config = configs.get(f"apg_lstm:{variant}")
    config.update_from_flattened_dict(fields)
    check(config)
    return make_task(config)


def prepared(task, ppg):
    return task.prepare(task.windows(Recording({"ppg": ppg}, 100.0)))


def test_an_output_is_the_next_input_on_the_scale_of_its_own():
    arrays = prepared(task_with(), PPG)
    assert arrays["seen"].shape == arrays["apg"].shape == (5, 150)
    np.testing.assert_allclose([arrays["seen"].mean(axis=1), arrays["seen"].std(axis=1) - 1], 0, atol=1e-5)
    assert np.corrcoef(arrays["apg"][0], arrays["seen"][1])[0, 1] == pytest.approx(1)


def test_an_input_says_nothing_of_what_follows_the_smoothing():
    changed = np.where(np.arange(len(PPG)) >= 172, 9 * PPG, PPG)
    np.testing.assert_array_equal(*(prepared(task_with(), x)["seen"][0] for x in (PPG, changed)))


def test_reconstruction_has_the_input_as_its_output_and_no_beat_to_repeat():
    task = task_with("reconstruct")
    arrays = prepared(task, PPG)
    np.testing.assert_array_equal(arrays["seen"], arrays["apg"])
    assert task.baselines(arrays) == {}


@pytest.mark.parametrize(("seconds", "output"), [(2.1, "same"), (4.0, "next")])
def test_short_recordings_are_reconstructed(seconds, output):
    task = task_with(**{"data.name": "simulated", "data.subjects": 2, "data.seconds": seconds})
    assert resolve(task.config)[0].task.output == output


@pytest.mark.parametrize(("labels", "kind"), [({}, "C"), ({"vascular_type": "F"}, "F")])
def test_the_type_is_the_label_or_else_that_of_the_landmarks(labels, kind):
    examples = task_with().examples(Recording({"ppg": PPG}, 100.0, labels=labels))
    assert [labels for _, labels in examples] == [{"vascular_type": kind, "clean": 1.0}] * 5


def test_a_pulse_without_waves_has_no_type_and_an_unknown_type_is_refused():
    sine = Recording({"ppg": np.sin(np.arange(1000) / 15)}, 100.0)
    assert {reason for _, reason in task_with().examples(sine)} == {"no ageing index"}
    with pytest.raises(InputError, match="one of A, B"):
        list(task_with().examples(Recording({"ppg": PPG}, 100.0, labels={"vascular_type": "G"})))


def test_the_rule_rejects_above_five_percent():
    estimates = pd.DataFrame({"apg": [np.full(150, 0.22), np.full(150, -0.23)]})
    derived = task_with().derive(estimates, {"apg": np.zeros((2, 150))})
    np.testing.assert_allclose(derived["mse_percent"], [4.84, 5.29])
    assert derived["artefact"].tolist() == [False, True]


@pytest.mark.parametrize(
    "field", [{"task.output": "last"}, {"model.cells": 0}, {"model.layers": ()}, {"task.smoothing_s": 0.0}], ids=str
)
def test_an_unusable_setting_is_named(field):
    with pytest.raises(InputError, match=next(iter(field))):
        task_with(**field)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return ppgjax.train(configs.get("apg_lstm:smoke"), tmp_path_factory.mktemp("apg"))


def test_a_run_is_scored_beside_the_last_beat(run):
    baselines = run.metrics["baselines"]
    assert run.metrics["simulated"]
    assert baselines["repeating_the_last_beat"]["apg"]["mae"] < 0.5 * baselines["mean"]["apg"]["mae"]
    assert not run.metrics["verdicts"]["apg"]["beats_baselines"]


def test_predict_gives_type_error_and_flag_and_refuses_a_flat_stretch(run, tmp_path, capsys):
    ppg = np.concatenate([PPG, np.full(400, PPG[-1])])
    pd.DataFrame({"ppg": ppg}).to_csv(tmp_path / "pulse.csv", index=False)
    assert main(["predict", str(run.folder), str(tmp_path / "pulse.csv"), "--fs", "100"]) == 0
    out, err = capsys.readouterr()
    table = pd.read_csv(io.StringIO(out))
    usable = table[table.quality == "ok"]
    assert len(usable) >= 4
    assert usable.vascular_type.isin(list("ABCDEF")).all()
    assert (usable.artefact == (usable.mse_percent > 5)).all()
    assert table[["vascular_type", "mse_percent", "artefact"]].iloc[-1].isna().all()
    assert "rejected as artefacts" in err


def test_the_analyses_find_strong_motion_by_the_last_beat(run, tmp_path):
    trained = lstm_analyses.load_estimator(run.folder)
    table = lstm_analyses.find_motion(trained, "simulated", "", subjects=6, seconds=15.0)
    assert float(table.auroc[1.0, "mse_repeating_the_last_beat"].split()[0]) > 0.75
    rates = lstm_analyses.by_rate(trained).map(lambda cell: float(cell.split()[0]))
    assert (rates.mse_repeating_the_last_beat.drop("60 bpm") < 1).all()  # At 60 an input may hold one upstroke only.
    assert rates.mse_mean.between(85, 120).all()


def test_the_artefact_limit_is_fitted_on_clean_validation_windows(tmp_path):
    config = configs.get("apg_lstm:cpu")
    config.data.update(name="simulated", subjects=20, seconds=20.0, validation=0.2)
    config.artefact.specificity, config.model.cells = 0.8, 8
    run = ppgjax.load(ppgjax.train(config, tmp_path).folder)
    validation = pd.read_parquet(tmp_path / "examples.parquet").query("part == 'validation' and clean == 1")
    people = [each for each in (simulate(0, n, 20.0) for n in range(20)) if each.subject in set(validation.subject)]
    with pytest.warns(UserWarning, match="this run"):
        passed = [1 - run.predict(person).artefact.dropna().mean() for person in people]
    assert 0.8 <= np.mean(passed) <= 0.8 + 2 / len(validation)
    last_beat = run.metrics["baselines"]["repeating_the_last_beat"]["apg"]["mae"]
    assert run.metrics["test"]["apg"]["mae"] == pytest.approx(last_beat, rel=0.1)  # It starts from that.
