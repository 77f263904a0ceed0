import io
import json
from dataclasses import replace

import h5py
import jax
import numpy as np
import pandas as pd
import pytest
from flax import nnx

import ppgjax
from experiments import configs
from ppgjax.cli import main
from ppgjax.data.simulator import simulate
from ppgjax.data.splits import undersampled
from ppgjax.errors import InputError
from ppgjax.runs.method import make_task
from ppgjax.runs.resolve import resolve

TINY = {
    "data.subjects": 10,
    "data.seconds": 20.0,
    "model.unet": (4, 4),
    "model.multiresunet": (2,),
    "train.batch_size": 8,
    "train.learning_rate": 0.01,
    "approximation.epoch_factor": 2,
}


def configured(experiment="ppg2abp", **fields):
    config = configs.get(experiment).unlock()
    config.update_from_flattened_dict(fields)
    return config


def fitted(recordings, **fields):
    task = make_task(configured(**fields))
    examples = [each for recording in recordings for each in task.examples(recording) if not isinstance(each[1], str)]
    labels = pd.DataFrame([labels for _, labels in examples])
    task = task.with_fitted(task.fit_statistics(labels))
    return task, task.targets(labels), labels, task.prepare([window for window, _ in examples])


@pytest.fixture(scope="module")
def delayed():
    """Recordings whose PPG is their own pressure, 0.96 s late and in other units."""
    pressures = [simulate(0, subject, 21.0).signals["abp"] for subject in range(6)]
    return [ppgjax.Recording({"ppg": abp[:-120] / 50, "abp": abp[120:]}, 125.0) for abp in pressures]


@pytest.fixture(scope="module")
def run(tmp_path_factory, with_figures):
    with with_figures():
        return ppgjax.train(configured("ppg2abp:smoke", **TINY), tmp_path_factory.mktemp("run"))


def test_each_record_is_aligned_with_its_own_ppg():
    recordings, shifts = [], (0, 25, 60, 87, 120, 148)
    for subject, shift in enumerate(shifts):
        abp = simulate(0, subject, 44.0).signals["abp"]
        # Two blocks with a jump between them, which the pressure must not be moved across.
        times = np.r_[200:1450, 3000:5500]
        signals = {"ppg": abp[times - shift] / 50, "abp": abp[times]}
        recordings.append(ppgjax.Recording(signals, 125.0, f"record{subject}", joins=(1250,)))
    task, _, labels, inputs = fitted(recordings)
    np.testing.assert_allclose(labels.lag, np.repeat(shifts, 3) / 125)
    truth = 50 * np.concatenate([each.signals["ppg"] for each in recordings]).reshape(-1, 1250)
    np.testing.assert_allclose(inputs["abp"][:, 150:], truth[:, 150:], atol=1e-3)
    np.testing.assert_allclose(inputs["abp"][2::3], truth[2::3], atol=1e-3)
    np.testing.assert_allclose(labels.sbp, truth.max(axis=1), atol=3)
    for ppg, abp in zip(np.asarray(jax.jit(task.encode)(inputs)), inputs["abp"], strict=True):
        assert np.corrcoef(ppg, abp)[0, 1] > 0.85
    (note,) = task.notes(labels.assign(record=np.repeat(shifts, 3)))
    assert "0.00 to 1.18 s" in note


def test_the_report_gives_the_range_of_the_delays(run):
    lags = pd.read_parquet(run.folder / "examples.parquet").lag
    assert f"by {lags.min():.2f} to {lags.max():.2f} s" in (run.folder / "report.html").read_text()


def test_a_shared_delay_is_measured_and_removed_up_to_the_last_sample(delayed):
    task, _, _, inputs = fitted(delayed, **{"task.align": "shared"})
    assert task.fitted.delay == pytest.approx(0.96)
    assert inputs["abp"].shape == (12, 1250)
    for ppg, abp in zip(np.asarray(jax.jit(task.encode)(inputs)), inputs["abp"], strict=True):
        assert np.corrcoef(ppg, abp)[0, 1] > 0.93


def test_scaling_is_global_and_other_units_are_rescaled(delayed):
    task, (abp, *_), labels, inputs = fitted(delayed)
    encoded, pressures = np.asarray(jax.jit(task.encode)(inputs)), abp.encode(inputs["abp"])
    np.testing.assert_allclose([pressures.min(), pressures.max()], [0, 1], atol=1e-6)
    np.testing.assert_allclose([encoded.min(), encoded.max()], [0, 1], atol=0.05)
    assert np.corrcoef(np.ptp(encoded, axis=1), labels.sbp - labels.dbp)[0, 1] > 0.9
    foreign = np.asarray(jax.jit(task.encode)({"ppg": 1000 * inputs["ppg"]}))
    np.testing.assert_allclose(np.ptp(foreign, axis=1), np.median(np.ptp(encoded, axis=1)), rtol=0.15)


def test_the_input_owes_nothing_to_the_reference(delayed):
    task, _, _, inputs = fitted(delayed[:1])
    alone = task.prepare(task.windows(ppgjax.Recording({"ppg": delayed[0].signals["ppg"]}, 125.0)))
    np.testing.assert_array_equal(alone["ppg"], inputs["ppg"])


@pytest.mark.parametrize(("gain", "offset", "reason"), [(0, 90, "flat pressure"), (1, -200, "pressure limits")])
def test_bad_references_are_dropped_even_without_the_screen(delayed, gain, offset, reason):
    signals = delayed[0].signals
    spoilt = replace(delayed[0], signals=signals | {"abp": gain * signals["abp"] + offset})
    task = make_task(configured(**{"task.arterial_screen": False}))
    assert {verdict for _, verdict in task.examples(spoilt)} == {reason}


def test_thinning_cuts_crowded_bins_and_spares_rare_pressures():
    rare = pd.DataFrame({"sbp": np.arange(150.0, 159), "dbp": np.r_[np.arange(90.0, 98), 70]})
    table = pd.concat([pd.DataFrame({"sbp": [120.5] * 91, "dbp": 70.5}), rare], ignore_index=True)
    kept = undersampled(table, configured().thinning, 0)
    assert (kept.sbp >= 150).sum() == 9
    assert 10 <= (kept.sbp < 150).sum() <= 12
    assert len(undersampled(table, configured(**{"thinning.capacity": 0.0}).thinning, 0)) == 100


def test_uci_has_episodes_of_one_block_and_a_known_delay(real_data):
    config = configured(**{"data.name": "uci", "data.path": str(real_data / "uci")})
    config, _, source = resolve(config)
    task, _, labels, _ = fitted(map(source.read, range(0, 2500, 250)), **{"task.seconds": config.task.seconds})
    assert (task.samples, len(labels) > 15) == (1000, True)
    assert labels.lag.median() == pytest.approx(0.28, abs=0.02)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("task.wavelet", "morl"),
        ("task.seconds", 0.5),
        ("task.align", "beat"),
        ("task.labels", "beats"),
        ("model.name", "resnet18"),
        ("model.unet", ()),
        ("model.supervision", (1.0,)),
        ("thinning.bin_mmhg", 0.0),
        ("approximation.loss", "huber"),
    ],
)
def test_a_bad_field_is_named(field, value):
    with pytest.raises(InputError, match=field):
        resolve(configured(**{field: value}))


def test_one_command_trains_both_stages_with_their_own_losses(run):
    first = ppgjax.load(run.folder / "approximation")
    assert (first.config.train.loss, first.config.train.epochs, run.config.train.loss) == ("mae", 4, "mse")
    for stage in (first, run):
        assert set(stage.metrics["test"]) == {"abp", "sbp", "dbp", "map"}
    assert first.metrics["test_set"] == run.metrics["test_set"]
    assert first.metrics["test"]["abp"]["mae"] != run.metrics["test"]["abp"]["mae"]


def test_predict_writes_the_waveform_whose_extremes_it_reports(run, tmp_path, capsys):
    subject = json.loads((run.folder / "splits.json").read_text())["test"][0]
    np.savetxt(tmp_path / "ppg.csv", simulate(0, int(subject[3:]), 20.0).signals["ppg"])
    words = ["predict", run.folder, tmp_path / "ppg.csv", "--fs", 125, "--waveform", tmp_path / "abp.csv"]
    assert main(list(map(str, words))) == 0
    rows, abp = pd.read_csv(io.StringIO(capsys.readouterr().out)), pd.read_csv(tmp_path / "abp.csv")
    measured = abp.abp.groupby(abp.time // 10).agg(["max", "min", "mean"])
    np.testing.assert_allclose(rows[["sbp", "dbp", "map"]], measured, atol=1e-3)
    scored = pd.read_csv(run.folder / "predictions.csv").query("subject == @subject")
    np.testing.assert_allclose(rows.sbp, scored.sbp_pred, atol=1e-3)


def test_a_video_gets_a_pressure_only_when_asked(run, tmp_path, capsys):
    portrait = pytest.importorskip("benchmarks.portrait", reason="needs the video extra")
    times = np.arange(160) / 15
    video = portrait.encode(tmp_path / "face.mp4", portrait.Scene(depth=0.03).frames(times), times)
    assert main(["predict", str(run.folder), str(video)]) == 2
    assert "--allow-video" in capsys.readouterr().err
    assert main(["predict", str(run.folder), str(video), "--allow-video"]) == 0
    out, err = capsys.readouterr()
    (row,) = pd.read_csv(io.StringIO(out)).itertuples()
    assert 40 < row.dbp < row.map < row.sbp < 200
    assert "validated on faces" in err
    assert "1 rescaled" in err


def test_export_holds_the_runs_episodes(run, tmp_path, capsys):
    assert main(["export", str(run.folder), "--out", str(tmp_path / "episodes.h5")]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    with h5py.File(tmp_path / "episodes.h5") as file:
        assert file["ppg"].shape == file["abp"].shape == (20, 625)
        assert file["subject"].asstr()[()].tolist() == table.subject.tolist()
        np.testing.assert_allclose(file["abp"][()].max(axis=1), table.sbp, atol=1e-3)
        np.testing.assert_allclose(file["dbp"], table.dbp, atol=1e-3)
        assert file.attrs["abp_range"][1] == pytest.approx(table.sbp[table.part == "train"].max(), abs=1e-3)
    assert (
        sorted(set(table.subject[table.part == "test"])) == json.loads((run.folder / "splits.json").read_text())["test"]
    )
    assert not table.thinned[table.part != "train"].any()


def test_export_needs_a_source_and_an_hdf5_name(tmp_path, capsys):
    assert main(["export", "--out", str(tmp_path / "episodes.h5")]) == 2
    assert main(["export", "--dataset", "simulated", "--out", str(tmp_path / "episodes.csv")]) == 2
    assert ".h5" in capsys.readouterr().err


def test_an_untrained_network_gives_the_mean_pressures(delayed):
    task, targets, labels, inputs = fitted(delayed, **{"model.name": "unet", "model.unet": (2, 2)})
    (output,) = task.network(targets, nnx.Rngs(0))(jax.jit(task.encode)(inputs))
    abp = np.array(targets[0].decode(np.asarray(output))["abp"])
    np.testing.assert_allclose(abp.max(axis=1), labels.sbp.mean(), atol=0.01)
    np.testing.assert_allclose(abp.min(axis=1), labels.dbp.mean(), atol=0.01)
