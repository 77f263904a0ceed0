import dataclasses

import jax
import numpy as np
import pytest
from ts2vg import NaturalVG

from experiments import configs
from ppgjax import Recording
from ppgjax.data.simulator import simulate
from ppgjax.runs.method import make_task
from ppgjax.runs.resolve import resolve


def task_for(name="simulated", path=""):
    config = configs.get("vgtl_bp:paper")
    config.data.update(name=name, path=path)
    return resolve(config)[1:]


def test_the_network_sees_the_exact_graphs_of_the_sensors_counts(real_data):
    task, source = task_for("uci", str(real_data / "uci"))
    recordings = [source.read(index) for index in (0, 1000, 2000)]
    pairs = [(recording, window) for recording in recordings for window in task.windows(recording)[::4]]
    images = np.asarray(jax.jit(task.encode)(task.prepare([window for _, window in pairs])))
    for image, (recording, window) in zip(images, pairs, strict=True):
        place = window.samples_in(recording)
        assert place.start // 1000 == (place.stop - 1) // 1000
        counts = np.round(recording.signals["ppg"][place] * 1023)
        np.testing.assert_array_equal(image[..., 0], NaturalVG().build(counts).adjacency_matrix())
        np.testing.assert_array_equal(image[..., 2], NaturalVG().build(np.gradient(counts)).adjacency_matrix())


def test_data_without_an_ecg_needs_none(real_data):
    assert task_for("ppg_bp", str(real_data / "ppg-bp"))[0].channels == ("ppg",)


def test_a_shifted_image_is_that_of_a_later_window():
    task = make_task(configs.get("vgtl_bp:smoke,with_ecg"))
    inputs = task.prepare(task.windows(simulate(0, 0, 2.0)))
    shifted, whole = (np.asarray(jax.jit(task.encode)(inputs, key))[0] for key in (jax.random.key(1), None))
    by = int(np.argmax(shifted.any(axis=(1, 2))[::-1]))
    assert 0 < by < 16
    np.testing.assert_array_equal(shifted[:-by, :-by], whole[by:, by:])


def plateau(x):
    x[100:106] = x[100]
    return x


@pytest.mark.parametrize(
    ("channel", "spoil", "rule"),
    [
        ("ppg", lambda x: np.random.default_rng(0).normal(size=len(x)), "sample entropy"),
        ("ppg", plateau, "plateau"),
        ("abp", plateau, "plateau"),
        ("abp", lambda x: x + 130, "pressure limits"),
        ("ecg", np.zeros_like, "flat ECG"),
    ],
)
def test_each_rule_drops_what_it_is_for(channel, spoil, rule):
    task, recording = task_for()[0], simulate(0, 0, 8.0)
    _, labels = next(task.examples(recording))
    pressure = recording.signals["abp"][:224]
    assert (labels["sbp"], labels["dbp"]) == pytest.approx((pressure.max(), pressure.min()), abs=1e-3)
    signals = {**recording.signals, channel: spoil(recording.signals[channel].copy())}
    assert next(task.examples(dataclasses.replace(recording, signals=signals)))[1] == rule


def filtered_images(ppg, experiment="vgtl_bp:cpu"):
    task = make_task(configs.get(experiment))
    return np.asarray(jax.jit(task.encode)(task.prepare(task.windows(Recording({"ppg": ppg}, 125.0)))))


def test_the_low_pass_leaves_gain_offset_and_drift_without_effect():
    ppg = simulate(0, 0, 8.0).signals["ppg"]
    np.testing.assert_array_equal(filtered_images(ppg), filtered_images(0.3 * ppg + 500 + 7 * np.arange(len(ppg))))


def test_the_low_pass_keeps_most_of_a_graph_from_noise():
    ppg = simulate(0, 0, 8.0).signals["ppg"]
    noisy = ppg + 0.03 * ppg.std() * np.random.default_rng(0).normal(size=len(ppg))
    pairs = (
        [filtered_images(x, name) for x in (ppg, noisy)] for name in ("vgtl_bp:ppg_only", "vgtl_bp:paper,ppg_only")
    )
    filtered, raw = (np.abs(clean - other).sum() / clean.sum() for clean, other in pairs)
    assert filtered < raw / 3


def test_a_data_sets_own_pressures_stand_in_place_of_the_windows_extremes():
    task, person = task_for()[0], simulate(0, 0, 8.0)
    given = dataclasses.replace(person, labels={"sbp": 111.0, "dbp": 66.0}, pressures_given=True)
    assert {(labels["sbp"], labels["dbp"]) for _, labels in task.examples(given)} == {(111, 66)}


@pytest.mark.parametrize("experiment", ["vgtl_bp:paper,ppg_only", "vgtl_bp:cpu", "resnet_bp:cpu"])
def test_the_windows_that_are_scored_are_those_that_get_a_prediction(experiment):
    task, ppg = make_task(configs.get(experiment)), simulate(0, 0, 40.0).signals["ppg"].copy()
    ppg[1000:2000] = np.random.default_rng(0).normal(ppg.mean(), ppg.std(), 1000)
    ppg[2500:2510], ppg[3000:4000] = ppg[2500], ppg[3000:4000].clip(max=np.median(ppg))
    recording = Recording({"ppg": ppg}, 125.0, labels={"sbp": 120.0, "dbp": 80.0})
    scored = [not isinstance(labels, str) for _, labels in task.examples(recording)]
    assert scored == [flag == "ok" for flag in task.flags(recording, task.windows(recording))]
    assert 0 < np.mean(scored) < 1


def kept_share(experiment, recording):
    return np.mean(
        [not isinstance(labels, str) for _, labels in make_task(configs.get(experiment)).examples(recording)]
    )


def test_the_bare_config_keeps_a_monitors_repeated_samples_and_drops_a_damped_line():
    person = simulate(0, 0, 40.0)
    coarse = {name: np.repeat(np.round(x / np.ptp(x) * 40) * np.ptp(x) / 40, 4) for name, x in person.signals.items()}
    at_500_hz = Recording(coarse, 500.0)
    assert kept_share("vgtl_bp:paper,ppg_only", at_500_hz) < 0.2
    assert kept_share("vgtl_bp:ppg_only", at_500_hz) > 0.8

    abp = person.signals["abp"]
    damped = dataclasses.replace(person, signals={**person.signals, "abp": abp.mean() + (abp - abp.mean()) / 8})
    assert kept_share("vgtl_bp:paper,ppg_only", damped) > 0.8
    assert kept_share("vgtl_bp:ppg_only", damped) == 0
