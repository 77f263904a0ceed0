import dataclasses
import io
import json
import shutil

import jax
import numpy as np
import pandas as pd
import pytest

import ppgjax
from ppgjax import InputError, Recording
from ppgjax.cli import main
from ppgjax.data.simulator import simulate
from ppgjax.evaluation import intervals


@pytest.mark.filterwarnings("ignore:this run")
@pytest.mark.parametrize("fixture", ["tiny_run", "pooled_run"])
def test_predictions_are_those_that_were_scored(request, fixture):
    run = request.getfixturevalue(fixture)
    scored = pd.read_csv(run.folder / "predictions.csv")
    recordings = {recording.name: recording for recording in (simulate(0, number, 4.0) for number in range(30))}
    name = scored.record.iloc[0]
    predicted = ppgjax.load(run.folder).predict(recordings[name]).set_index("start")
    scored = scored[scored.record == name].set_index("start")
    ours, theirs = predicted.loc[scored.index, ["sbp", "dbp", "sbp_low"]], scored[["sbp_pred", "dbp_pred", "sbp_low"]]
    np.testing.assert_allclose(ours, theirs, atol=1e-3)


@pytest.mark.filterwarnings("ignore:this run")
def test_pooling_is_a_centred_moving_mean(tiny_run, pooled_run):
    plain, pooled = (run.predict(simulate(5, 0, 30.0)).dropna() for run in (tiny_run, pooled_run))
    peer = plain.set_index(pd.to_timedelta(plain.start, "s")).sbp.rolling("3s", center=True).mean()
    np.testing.assert_allclose(pooled.sbp, peer, atol=1e-3)


@pytest.mark.filterwarnings("ignore:this run")
def test_the_interval_comes_from_validation_subjects_and_is_tested_on_others(tiny, tiny_run, tmp_path):
    assert tiny_run.predict(simulate(0, 0, 4.0)).sbp_low.isna().all()  # Three subjects are too few.
    tiny_run = ppgjax.train(tiny(data__validation=0.3), tmp_path)
    validation = pd.read_parquet(tiny_run.folder / "examples.parquet").query("part == 'validation'")
    recordings = [each for each in (simulate(0, n, 4.0) for n in range(30)) if each.name in set(validation.record)]
    predicted = pd.concat(tiny_run.predict(each).assign(record=each.name) for each in recordings)
    both = validation.merge(predicted, on=["record", "start"])
    interval, scored = tiny_run.metrics["intervals"]["sbp"], pd.read_csv(tiny_run.folder / "predictions.csv")
    assert both.subject.nunique() == 9
    errors = (both.sbp_x - both.sbp_y).abs()
    assert errors.quantile(0.85) < interval["half_width"] < errors.max() + 1e-3
    assert interval["half_width"] == pytest.approx(intervals.half_width(errors.to_numpy(), both.subject), abs=1e-3)
    assert "So few subjects force a wider interval" in (tiny_run.folder / "report.html").read_text()
    assert interval["coverage"] == pytest.approx(scored.sbp.between(scored.sbp_low, scored.sbp_high).mean())
    assert f"covers {interval['coverage']:.0%}" in (tiny_run.folder / "report.html").read_text()


@pytest.mark.filterwarnings("ignore:this run")
def test_bad_windows_get_no_number_and_none_spans_a_gap(tiny_run):
    recording = simulate(5, 0, 60.0)
    ppg = recording.signals["ppg"].copy()
    ppg[125 * 10 : 125 * 20], ppg[125 * 40 : 125 * 41] = ppg[125 * 10], np.nan
    table = tiny_run.predict(dataclasses.replace(recording, signals={**recording.signals, "ppg": ppg}))
    flat = table[(table.start > 10) & (table.end < 20)]
    assert set(flat.quality) == {"flat"}
    assert list(table.sbp.notna()) == list(table.quality == "ok")
    assert table.sbp.count() > 25
    assert not ((table.start < 41) & (table.end > 40)).any()
    assert f"{table.sbp.count()} of {len(table)} windows usable" in table.attrs["summary"]


@pytest.mark.filterwarnings("ignore:this run")
def test_a_recording_with_no_usable_window_has_the_same_columns(tiny_run):
    table = tiny_run.predict(Recording({"ppg": np.ones(500), "ecg": np.ones(500)}, 50))
    assert list(table) == ["start", "end", "quality", "sbp", "dbp", "sbp_low", "sbp_high", "dbp_low", "dbp_high"]
    assert table.sbp.isna().all()


@pytest.mark.parametrize(
    ("signals", "words"),
    [({"ppg": np.arange(500)}, "no ECG channel"), ({"ppg": np.arange(9), "ecg": np.arange(9)}, "long enough")],
)
def test_what_cannot_be_predicted_is_refused(tiny_run, signals, words):
    with pytest.raises(InputError, match=words):
        tiny_run.predict(Recording(signals, 50))


@pytest.mark.parametrize(
    ("leaky", "wins", "camera", "expected"),
    [
        (False, True, False, []),
        (True, True, False, ["leaky split"]),
        (False, False, False, ["did not beat the training median for SBP, on unseen subjects"]),
        (False, True, True, ["validated on faces"]),
    ],
)
def test_each_doubt_is_a_warning(tiny_run, tmp_path, leaky, wins, camera, expected):
    shutil.copytree(tiny_run.folder, tmp_path / "run")
    metrics = tiny_run.metrics | {"leaky": leaky, "verdicts": {"sbp": {"unbeaten": [] if wins else ["median"]}}}
    (tmp_path / "run" / "metrics.json").write_text(json.dumps(metrics))
    with pytest.warns(UserWarning, match="this run|faces") as caught:
        ppgjax.load(tmp_path / "run").predict(dataclasses.replace(simulate(5, 0, 4.0), camera=camera), allow_video=True)
    assert all(words in str(doubt.message) for words, doubt in zip(["simulated", *expected], caught, strict=True))


@pytest.mark.filterwarnings("default")
def test_the_command_keeps_the_rows_of_good_files(tiny_run, tmp_path, capsys):
    recording = simulate(5, 0, 10.0)
    pd.DataFrame(recording.signals).to_csv(tmp_path / "good.csv", index=False)
    files = [str(tmp_path / name) for name in ("missing.csv", "good.csv")]
    assert main(["predict", str(tiny_run.folder), *files, "--fs", "125"]) == 2
    out, err = capsys.readouterr()
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out)).sbp, tiny_run.predict(recording).sbp, atol=1e-3)
    assert "missing.csv" in err.splitlines()[-1]
    assert "warning: this run was trained on simulated data" in err


def test_a_newer_format_and_a_wrong_folder_are_refused(tiny_run, tmp_path):
    with pytest.raises(InputError, match="not a run folder"):
        ppgjax.load(tmp_path)
    config = json.loads((tiny_run.folder / "config.json").read_text())
    (tmp_path / "config.json").write_text(json.dumps(config | {"format_version": 99}))
    with pytest.raises(InputError, match="upgrade ppgjax"):
        ppgjax.load(tmp_path)


def test_only_a_run_that_learnt_from_videos_takes_one_unasked(tiny, tiny_run, tmp_path):
    videos = [dataclasses.replace(simulate(0, person, 4.0), camera=True) for person in range(30)]
    with pytest.raises(ppgjax.InputError, match="allow_video=True"):
        tiny_run.predict(videos[0])
    config = tiny(data__name="memory")
    with pytest.warns(UserWarning, match="faces|baseline"):
        assert ppgjax.train(config, tmp_path, videos).predict(videos[0]).sbp.notna().any()


@pytest.mark.filterwarnings("ignore:this run")
def test_a_recording_of_a_new_length_compiles_nothing(tiny_run, caplog):
    first, second = (simulate(0, 0, seconds) for seconds in (4.0, 13.0))
    tiny_run.predict(first)
    tiny_run.embed(first)
    with jax.log_compiles():
        tiny_run.predict(second)
        tiny_run.embed(second)
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(1)
        assert "Compiling" in caplog.text
