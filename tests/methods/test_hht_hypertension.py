"""Every test keeps the decomposition's settings of `:smoke`, so that it is compiled once."""

import io

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.signal
from flax import nnx

import ppgjax
from experiments import configs
from ppgjax import InputError, Recording
from ppgjax.cli import main
from ppgjax.config.declarations import check
from ppgjax.data.simulator import simulate
from ppgjax.data.sources import open_source
from ppgjax.methods.hht_hypertension import TARGET, jnc7
from ppgjax.runs.method import make_task
from ppgjax.runs.resolve import resolve

FS = 125.0
T = np.arange(2500) / FS
PULSE = np.sin(2 * np.pi * 1.5 * T)
TABLE = pd.DataFrame({TARGET: ["NT", "PHT", "HT"]}, index=[4, 7, 9])


def task_of(variants="smoke", **fields):
    config = configs.get(f"hht_hypertension:{variants}")
    config.update_from_flattened_dict(fields)
    check(config)
    return make_task(config)


def inputs_of(ppg):
    task = task_of()
    return task.prepare(task.windows(Recording({"ppg": ppg}, FS)))


def mean_hz(inputs):
    """The mean frequency of the strongest mode of each window's PPG."""
    energy, frequency_hz = inputs["amplitude"][:, 0].astype(float) ** 2, inputs["frequency_hz"][:, 0]
    strongest = np.arange(len(energy)), energy.sum(-1).argmax(-1)
    return frequency_hz[strongest].mean(-1, dtype=float)


@pytest.mark.parametrize(
    ("sbp", "dbp", "expected"),
    [(119.9, 79.9, "NT"), (120.0, 60.0, "PHT"), (100.0, 80.0, "PHT"), (139.9, 89.9, "PHT"), (140.0, 60.0, "HT")],
)
def test_jnc7_borders(sbp, dbp, expected):
    assert jnc7(sbp, dbp) == expected


@pytest.mark.parametrize(
    ("abp", "expected"),
    [
        ({}, {TARGET: "PHT"}),
        ({"abp": 110 + 40 * PULSE}, {TARGET: "HT"}),
        ({"abp": 100 + PULSE}, "pressure limits"),
        ({"abp": 40 * PULSE}, "pressure limits"),
    ],
)
def test_labels_come_from_the_artery_or_else_the_cuff(abp, expected):
    task, recording = task_of(), Recording({"ppg": PULSE, **abp}, FS, labels={"sbp": 125.0, "dbp": 70.0})
    assert task.label(recording, task.windows(recording, task.reference_channels(recording))[0]) == expected


@pytest.mark.parametrize(
    ("trial", "labels", "positive"),
    [
        ("nt_vs_ht", {4: "NT", 9: "HT"}, "HT"),
        ("nt_vs_pht", {4: "NT", 7: "PHT"}, "PHT"),
        ("nt_pht_vs_ht", {4: "NT+PHT", 7: "NT+PHT", 9: "HT"}, "HT"),
        ("ht_vs_pht", {7: "PHT", 9: "HT"}, "HT"),
        ("ht_pht_vs_nt", {4: "NT", 7: "PHT+HT", 9: "PHT+HT"}, "PHT+HT"),
        ("three_classes", {4: "NT", 7: "PHT", 9: "HT"}, "HT"),
    ],
)
def test_trials_share_one_cache(trial, labels, positive):
    task = task_of(f"smoke,ppg,{trial}")
    assert task.select(TABLE)[TARGET].to_dict() == labels
    assert task.targets(task.select(TABLE))[0].classes[-1] == positive
    assert task.settings == task_of().settings


def test_a_trial_without_examples_is_refused():
    with pytest.raises(InputError, match="every window is PHT"):
        task_of().select(TABLE.loc[[7]])


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("classes", ("NT",)),
        ("classes", ("NT", "NT+HT")),
        ("classes", ("NT", "high")),
        ("image.channels", "rgb"),
        ("image.crop", 1.0),
        ("task.band_limits", (0.0, 8.0)),
        ("task.modes", 1),
    ],
)
def test_refuses(field, value):
    with pytest.raises(InputError, match=field):
        task_of(**{field: value})


def test_the_papers_alexnet_has_57_01_million_parameters():
    task = task_of("", **{"model.centre": False})
    network = nnx.eval_shape(lambda: task.network(task.targets(task.select(TABLE)), nnx.Rngs(0)))
    assert sum(x.size for x in jax.tree.leaves(nnx.state(network, nnx.Param))) == 57_012_034
    assert network.backbone.dropout == 0.6


def test_rolling_moves_each_training_image_in_time_alone():
    task = task_of(**{"image.roll": True, "image.flip": False, "image.crop": 0.0})
    inputs = jax.device_put(task.prepare(task.windows(simulate(0, 0, 20.0))))
    plain, rolled = np.asarray(task.encode(inputs)), np.asarray(task.encode(inputs, jax.random.key(0)))
    shifts = [
        next(n for n in range(48) if np.allclose(np.roll(before, n, axis=1), after, atol=1e-4))
        for before, after in zip(plain, rolled, strict=True)
    ]
    assert len(set(shifts)) > 1


def test_windows_are_centred_and_cross_no_join():
    windows = task_of().windows(Recording({"ppg": PULSE}, FS, joins=(1000, 1001)))
    np.testing.assert_allclose([window.start for window in windows], np.array([187, 1125, 1750]) / FS)


@pytest.mark.parametrize(("seconds", "samples"), [(2.4, 300), (8.0, 625)])
def test_windows_shrink_to_fit_short_recordings(seconds, samples):
    task = task_of(**{"data.seconds": seconds, "data.subjects": 2})
    assert resolve(task.config)[0].task.samples == samples


def test_a_window_is_prepared_alike_in_any_batch():
    task = task_of()
    windows = task.windows(simulate(0, 0, 20.0))
    together, alone = task.prepare(windows), task.prepare(windows[3:])
    for name in together:
        np.testing.assert_array_equal(together[name][3:], alone[name])


@pytest.mark.parametrize("hz", [0.65, 1.5, 3.0])
def test_the_pulse_is_kept_at_any_rate_gain_and_drift(hz):
    inputs = inputs_of(1e4 * (np.sin(2 * np.pi * hz * T) + 2 * np.sin(2 * np.pi * 0.1 * T) + 50))
    np.testing.assert_allclose(mean_hz(inputs), hz, rtol=0.05)
    assert not inputs["amplitude"][:, 0, 0].any()


def test_derivatives_are_green_and_blue_and_favour_what_is_fast():
    inputs = inputs_of(PULSE + 0.2 * np.sin(2 * np.pi * 6 * T))
    colour, grey = (np.asarray(jax.jit(task_of(name).encode)(inputs)) for name in ("smoke", "smoke,ppg"))
    np.testing.assert_allclose(grey, colour[..., [0, 0, 0]], atol=1e-5)
    row_hz = 13 * (0.99 - 0.98 * (np.arange(48) + 0.5) / 48)
    red, _, blue = row_hz[colour.sum((0, 2)).argmax(0)]
    assert (red, blue) == pytest.approx((1.5, 6.0), abs=0.25)


def test_the_ridge_of_real_ppg_is_at_the_rate_of_the_arterial_pulse(real_data):
    task = task_of(**{"data.name": "uci", "data.path": str(real_data / "uci")})
    source = open_source(task.config.data)
    windows = [task.windows(source.read(index), ["abp"])[0] for index in range(0, len(source), 130)]
    pressures = [window.signals["abp"] for window in windows]
    beats = [scipy.signal.find_peaks(abp, prominence=np.ptp(abp) / 3)[0] for abp in pressures]
    rate_hz = [FS / np.diff(peaks).mean() for peaks in beats]
    assert np.median(np.abs(mean_hz(task.prepare(windows)) - rate_hz)) < 0.1


def test_trains_and_predicts_classes_with_probabilities(tmp_path, capsys, figures):
    config = task_of(
        "smoke,three_classes", **{"data.max_examples": 24, "train.epochs": 1, "model.name": "tiny_cpu"}
    ).config
    run = ppgjax.train(config, tmp_path / "run")
    assert run.metrics["test"][TARGET]["classes"] == ["NT", "PHT", "HT"]
    recording = simulate(1, 0, 15.0)
    pd.DataFrame({"ppg": recording.signals["ppg"]}).to_csv(tmp_path / "new.csv", index=False)
    capsys.readouterr()
    main(["predict", str(run.folder), str(tmp_path / "new.csv"), "--fs", str(recording.fs)])
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    probabilities = table.filter(like="_p_")
    assert table.start.tolist() == [0, 5, 10]
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, atol=1e-3)
    assert probabilities.idxmax(axis=1).tolist() == [f"{TARGET}_p_{name}" for name in table[TARGET]]
