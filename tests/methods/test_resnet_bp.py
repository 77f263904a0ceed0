"""The raw-signal network, and the model of changes that is built on it."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest

import ppgjax
from ppgjax import InputError, Reading
from ppgjax.data.simulator import simulate
from ppgjax.runs.method import make_task
from ppgjax.tasks import augmentation
from ppgjax.tasks.targets import Number
from ppgjax.training.model import Model

pytestmark = pytest.mark.filterwarnings("ignore:this run|calibrated estimates")

PERSON = simulate(5, 0, 20.0)
CHANNELS = ("ppg", "inverted", "dppg")


@pytest.fixture(scope="module")
def change_run(tiny, tmp_path_factory):
    return ppgjax.train(tiny("change_bp:smoke"), tmp_path_factory.mktemp("change"))


def test_it_has_the_windows_and_labels_of_the_graphs(tiny):
    graphs, raw = (make_task(tiny(f"{name}:smoke", task__channels=CHANNELS)) for name in ("vgtl_bp", "resnet_bp"))
    assert [(w.start, y) for w, y in raw.examples(PERSON)] == [(w.start, y) for w, y in graphs.examples(PERSON)]


@pytest.mark.parametrize("standardise", [True, False])
def test_standardising_takes_out_a_sensors_gain_and_large_offset(tiny, standardise):
    task = make_task(tiny("resnet_bp:smoke", task__channels=CHANNELS, model__standardise=standardise))
    other = dataclasses.replace(PERSON, signals={"ppg": 3 * PERSON.signals["ppg"] + 1e9})
    ours, theirs = (jax.jit(task.encode)(task.prepare(task.windows(each))) for each in (PERSON, other))
    assert np.allclose(ours, theirs, atol=1e-3) == standardise


def test_members_are_averaged_but_each_has_its_own_loss(tiny):
    task = make_task(tiny("resnet_bp:smoke", task__channels=CHANNELS, model__members=2))
    model, inputs = Model(task, [target := Number("sbp", "mmHg", 0, 1, "mae")]), task.prepare(task.windows(PERSON))
    weights = model.initial_weights(jax.random.key(0))

    @jax.jit
    def answers(weights, inputs):
        network, x = model.network(weights), task.encode(inputs)
        return network(x)[0], [member(x)[0] for member in network.members], network(x, jax.random.key(0))[0]

    together, (one, other), training = answers(weights, inputs)
    assert not np.allclose(one, other)
    np.testing.assert_allclose(together, (one + other) / 2, atol=1e-6)
    assert training.shape == (len(one), 2)
    assert target.loss(jax.numpy.array([[-1.0, 1.0]]), jax.numpy.zeros(1)) == 1


def test_warping_a_ramp_changes_its_start_and_slope_within_the_limits():
    ramps = augmentation.warp(jax.numpy.tile(jax.numpy.arange(100.0), (200, 2, 1)), jax.random.key(0), 10, 0.2)
    starts, slopes = np.asarray(ramps[:, 0, 0]), np.diff(ramps[:, 0, :50])
    np.testing.assert_array_equal(ramps[:, 0], ramps[:, 1])
    np.testing.assert_allclose([starts.min(), starts.max()], [0, 10], atol=0.3)
    np.testing.assert_allclose([slopes.min(), slopes.max()], [0.8, 1.2], atol=0.01)
    assert ramps.max() == 99


def test_noise_is_scaled_to_the_signal():
    waves = jax.numpy.tile(jax.numpy.array([-50.0, 50.0]), (200, 1, 500))
    noise = np.std(augmentation.add_noise(waves, jax.random.key(0), 0.1) - waves, axis=2)
    np.testing.assert_allclose([noise.min(), noise.max()], [0, 5], atol=0.4)


def test_a_change_is_the_difference_between_two_windows_of_one_recording(tiny):
    pairs = list(make_task(tiny("change_bp:smoke", task__channels=CHANNELS, task__labels="extremes")).examples(PERSON))
    partners = [row + window.partner for row, (window, _) in enumerate(pairs)]
    assert sorted(partners) == list(range(len(pairs)))
    for (window, labels), partner in zip(pairs, partners, strict=True):
        assert window.partner
        assert labels["sbp_change"] == labels["sbp"] - pairs[partner][1]["sbp"]
        assert labels["sbp"] == window.signals["abp"].max()


def test_with_a_profile_it_predicts_the_cuff_plus_the_change_that_was_scored(change_run):
    scored = pd.read_csv(change_run.folder / "predictions.csv").iloc[0]
    recording = next(each for each in (simulate(0, n, 4.0) for n in range(30)) if each.name == scored.record)
    usable = [window for window, _ in make_task(change_run.config).examples(recording) if hasattr(window, "partner")]
    then = next(usable[row + each.partner] for row, each in enumerate(usable) if round(each.start, 4) == scored.start)
    profile = change_run.calibrate([Reading(recording, 120, 80, then.start, then.end)])
    table = change_run.predict(recording, profile).set_index("start")
    change = scored.sbp_change_pred - change_run._estimator.manifest.targets[0].mean
    assert table.sbp[scored.start] == pytest.approx(120 + change, abs=1e-3)
    assert list(table) == ["end", "quality", "sbp", "dbp", "sbp_low", "sbp_high", "dbp_low", "dbp_high"]


def test_without_a_profile_it_refuses(change_run):
    with pytest.raises(InputError, match="needs a profile"):
        change_run.predict(PERSON)
