import jax
import numpy as np
import pandas as pd
import pytest
import ts2vg
from flax import nnx

import ppgjax
from experiments import configs
from ppgjax.config import frozen
from ppgjax.config.declarations import check
from ppgjax.data.simulator import simulate
from ppgjax.data.sources import open_source
from ppgjax.data.windows import Window
from ppgjax.errors import InputError
from ppgjax.io.recording import Recording
from ppgjax.methods.dallolio_age import demodulate
from ppgjax.models.waveform.dallolio import DallolioNet
from ppgjax.runs.method import make_task

FS = 50.0


def task_of(experiment, **fields):
    config = configs.get(experiment)
    config.update_from_flattened_dict(fields)
    return make_task(config)


def pulse_train(samples_a_beat, beats=12):
    """Whole counts, with a quick rise and a slow fall."""
    phase = 2 * np.pi * np.arange(samples_a_beat * beats) / samples_a_beat
    return np.rint(300 * (np.sin(phase) + 0.35 * np.sin(2 * phase)))


def recording_of(ppg, **labels):
    return Recording({"ppg": ppg}, FS, "record", "subject", labels)


@pytest.fixture(scope="module")
def image_of():
    task = task_of("vgtl_age")
    encode = jax.jit(task.encode)
    return lambda pulse: np.asarray(encode(task.prepare([Window({"ppg": pulse}, FS, 0.0)])))[0]


def expected_image(pulse):
    """The paper's three channels, by ts2vg."""
    padded = np.zeros(50)
    padded[: len(pulse)] = pulse[:50] - pulse[:50].min()
    upright, inverted = (ts2vg.NaturalVG().build(x).adjacency_matrix() for x in (padded, -padded))
    slopes = ts2vg.NaturalVG(weighted="abs_slope").build(-padded).adjacency_matrix(use_weights=True, no_weight_value=0)
    return np.stack([upright, inverted, slopes / slopes.max()], axis=-1)


@pytest.mark.parametrize("length", [30, 50, 70])
@pytest.mark.parametrize("whole_counts", [True, False])
def test_the_image_is_ts2vgs_of_the_cut_or_padded_pulse(image_of, length, whole_counts):
    pulse = np.random.default_rng(length).normal(0, 20, length).cumsum()
    pulse = np.rint(pulse) if whole_counts else pulse
    np.testing.assert_allclose(image_of(pulse), expected_image(pulse), atol=1e-5)


def test_the_image_shows_neither_gain_nor_offset(image_of):
    pulse = pulse_train(36, beats=1)
    np.testing.assert_allclose(image_of(0.3 * pulse - 35_000), image_of(pulse), atol=1e-5)


def test_real_pulses_give_ts2vgs_images(real_data, image_of):
    task = task_of("vgtl_age", **{"data.name": "ppg_bp", "data.path": str(real_data / "ppg-bp")})
    source = open_source(task.config.data)
    pulses = [window.signals["ppg"] for index in range(0, 60, 6) for window in task.windows(source.read(index))]
    assert len(pulses) >= 10
    for pulse in pulses:
        np.testing.assert_allclose(image_of(pulse), expected_image(pulse), atol=1e-5)


@pytest.mark.parametrize("samples_a_beat", [30, 64])
def test_both_methods_take_the_same_whole_pulses(samples_a_beat):
    recording = recording_of(pulse_train(samples_a_beat), age=33.0, sex="F")
    ours, theirs = (list(task_of(name).examples(recording)) for name in ("vgtl_age", "dallolio_age"))
    assert len(ours) in (10, 11)
    for (window, labels), (other, _) in zip(ours, theirs, strict=True):
        assert len(window) == pytest.approx(samples_a_beat, abs=1)
        assert window.signals["ppg"][0] < -300
        assert labels == {"age": 33.0, "sex": "F"}
        np.testing.assert_array_equal(window.signals["ppg"], other.signals["ppg"])


def test_recordings_without_a_pulse_or_a_possible_age_give_no_example():
    task = task_of("dallolio_age")
    with pytest.raises(InputError, match="no whole pulse"):
        task.windows(recording_of(np.ones(300)))
    with pytest.raises(InputError, match="no label 'age'"):
        list(task.examples(recording_of(pulse_train(40))))
    for age in (-1.0, 300.0):
        assert {reason for _, reason in task.examples(recording_of(pulse_train(40), age=age))} == {"impossible age"}


@pytest.mark.parametrize(
    ("variant", "groups"),
    [("four_groups", ["0-19", "20-29", "20-29", "30-39", "40+"]), ("two_groups", ["0-29"] * 3 + ["30+"] * 2)],
)
def test_an_age_on_a_border_is_in_the_older_group(variant, groups):
    task = task_of(f"vgtl_age:{variant}")
    table = task.select(pd.DataFrame({"age": [19.9, 20, 29, 30, 75]}))
    assert table.age_group.tolist() == groups
    assert task.targets(table)[0].classes == list(dict.fromkeys(groups))


def test_people_of_one_group_are_refused():
    task = task_of("vgtl_age")
    with pytest.raises(InputError, match="50 to 70, all fall in one group"):
        task.targets(task.select(pd.DataFrame({"age": [50.0, 70.0]})))


@pytest.mark.parametrize("borders", [(40, 30), (30, 30), (0, 30), (-5,), ("old",), (29.5,)])
def test_bad_borders_are_refused(borders):
    with pytest.raises(InputError, match=r"age\.borders takes a list of whole numbers .* in rising order"):
        check(frozen(configs.get("vgtl_age"), {"age.borders": borders}))


@pytest.mark.parametrize(("variant", "outputs"), [("four_groups", 4), ("two_groups", 2), ("regression", 1)])
def test_the_papers_top_stands_on_vgg19s_imagenet_layer(variant, outputs):
    task = task_of(f"vgtl_age:{variant}")
    targets = task.targets(task.select(pd.DataFrame({"age": [10.0, 50.0]})))
    (head,) = nnx.eval_shape(lambda: task.network(targets, nnx.Rngs(0))).heads
    assert [layer.kernel.shape for layer in head.layers] == [(1000, outputs)]


def test_demodulation_removes_drift_and_a_changing_amplitude():
    seconds = np.arange(1500) / FS
    carrier = np.sin(2 * np.pi * 2 * seconds)
    ppg = 9000 + 50 * seconds + 200 * (1 + 0.5 * np.sin(2 * np.pi * 0.05 * seconds)) * carrier
    np.testing.assert_allclose(demodulate(ppg, FS, 1.0)[100:-100], carrier[100:-100], atol=0.02)


@pytest.mark.parametrize("width", [50, 7])
def test_dallolios_network_is_its_description(width):
    random = np.random.default_rng(0)
    network = nnx.eval_shape(lambda: DallolioNet(50, 12, width, rngs=nnx.Rngs(0)))
    network = jax.tree.map(lambda leaf: random.normal(0, 0.1, leaf.shape).astype(np.float32), network)
    outputs = [random.standard_normal(50, np.float32)]
    for kernel, bias in zip(network.kernels[...], network.biases[...], strict=True):
        y = np.correlate(np.pad(sum(outputs), ((width - 1) // 2, width // 2)), kernel) + bias
        outputs.append(np.where(y > 0, y, np.expm1(y)))
    np.testing.assert_allclose(jax.jit(DallolioNet.__call__)(network, outputs[0][None])[0], sum(outputs), atol=1e-4)


@pytest.mark.filterwarnings("ignore:this run")
@pytest.mark.parametrize(
    ("experiment", "column"), [("vgtl_age:smoke,regression", "age"), ("dallolio_age:smoke,two_groups", "age_group")]
)
def test_trains_and_predicts_for_each_pulse(tmp_path, experiment, column):
    config = task_of(experiment, **{"data.max_examples": 64, "train.epochs": 1}).config
    config = frozen(config, {"model.name": config.model.name and "tiny_cpu"})
    run = ppgjax.train(config, tmp_path / "run")
    assert "per_subject" in run.metrics["test"][column]
    table = run.predict(simulate(1, 0, 10.0))
    np.testing.assert_allclose(table.start[1:], table.end[:-1])
    assert len(table) > 5
    assert table[column].notna().all()
