import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ppgjax
from experiments import configs
from ppgjax.cli import main
from ppgjax.data.simulator import simulate
from ppgjax.errors import InputError
from ppgjax.evaluation.report import page as report
from ppgjax.evaluation.report.section import Section
from ppgjax.signal.filters import resample

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CUFF = pd.DataFrame({"time": [25.0, 90.0], "sbp": [120, 150], "dbp": [75, 90]})


@pytest.fixture(scope="module")
def people():
    return [simulate(0, number, 180.0, drift=30.0) for number in range(14)]


@pytest.fixture(scope="module")
def run(people, tmp_path_factory):
    config = configs.get("track_bp:smoke")
    config.update_from_flattened_dict({"data.max_examples": 0, "task.seconds": 10.0, "tracking.episodes": 60})
    return ppgjax.load(ppgjax.train(config, tmp_path_factory.mktemp("track"), people).folder)


@pytest.fixture(scope="module")
def recording():
    return ppgjax.Recording({"ppg": resample(simulate(1, 0, 150.0, 30.0).signals["ppg"], 125.0, 64.3)}, 64.3)


def with_ppg(recording, ppg):
    return replace(recording, signals={"ppg": ppg})


def test_it_follows_the_changes_of_unseen_people(run):
    scored = pd.read_csv(run.folder / "predictions.csv")
    for name in ("sbp", "dbp"):
        assert (scored[name] - scored[f"{name}_cuff"]).corr(scored[f"{name}_pred"] - scored[f"{name}_cuff"]) > 0.6
        assert run.metrics["test"][name]["mae"] < 0.8 * run.metrics["baselines"]["repeated_cuff"][name]["mae"]
    assert "The worst person" in (run.folder / "report.html").read_text()


def test_the_report_sets_a_pair_of_ratios_over_their_pair_of_intervals(run):
    table = pd.DataFrame({"Ratio": ["0.6 [0.5, 0.7] / 0.9 [0.8, 1.0]"]})
    page = report.page(run.metrics, {}, [Section("Ratios", "", table)])
    assert '<td>0.6 / 0.9<br><span class="small">[0.5, 0.7] / [0.8, 1.0]</span></td>' in page


def test_the_scores_are_those_of_a_prediction_that_never_sees_the_arterial_line(run, people):
    scored = pd.read_csv(run.folder / "predictions.csv")
    assert scored.start.min() == 10  # The first window stood for the cuff.
    repeated = (scored.sbp_cuff - scored.sbp).abs().mean()
    assert run.metrics["tracking"]["schedules"]["once"]["sbp"]["repeated_cuff"]["mae"] == pytest.approx(repeated, 1e-4)
    person = next(each for each in people if each.name == scored.record[0])
    own = scored[scored.record == person.name]
    cuff = {"time": [10], "sbp": [own.sbp_cuff[0]], "dbp": [own.dbp_cuff[0]]}
    rows = run.predict(with_ppg(person, person.signals["ppg"]), cuff=cuff).set_index("start").loc[own.start]
    np.testing.assert_allclose(rows[["sbp", "dbp", "sbp_low"]], own[["sbp_pred", "dbp_pred", "sbp_low"]], atol=1e-3)
    assert ppgjax.evaluate(run.folder, data=people)["tracking"] == run.metrics["tracking"]


def test_nothing_after_a_windows_end_changes_its_row(run, recording):
    whole, ppg = run.predict(recording, cuff=CUFF), recording.signals["ppg"]
    short = run.predict(with_ppg(recording, ppg[: round(70 * 64.3)]), cuff=CUFF[:1])
    pd.testing.assert_frame_equal(short, whole[:7], atol=2e-4)
    # A reader that sees the whole file may turn it over, and later samples may be anything.
    wild = np.concatenate([-ppg[: round(70 * 64.3)], 1e6 * ppg[round(70 * 64.3) :]])
    pd.testing.assert_frame_equal(run.predict(with_ppg(recording, wild), cuff=CUFF)[:7], whole[:7], atol=2e-4)


def test_estimates_begin_at_the_first_reading_and_their_intervals_widen_until_the_next(run, recording):
    rows = run.predict(recording, cuff=CUFF)
    assert rows.quality.tolist() == ["before cuff"] * 3 + ["ok"] * 12
    assert rows.sbp.isna().tolist() == [True] * 3 + [False] * 12
    assert abs(rows.sbp[3] - 120) < 8 < rows.sbp[9] - 125
    widths = (rows.sbp_high - rows.sbp_low).round(2)
    assert widths[3:9].is_monotonic_increasing
    assert widths[9] < widths[8]


def test_a_cuff_that_flattens_the_pulse_takes_its_reference_from_before(run, recording):
    ppg = recording.signals["ppg"].copy()
    ppg[round(62 * 64.3) : round(98 * 64.3)] = ppg.mean()
    flattened, clean = (run.predict(with_ppg(recording, x), cuff=CUFF[1:]) for x in (ppg, recording.signals["ppg"]))
    assert set(flattened.quality[6:10]) == {"flat"}
    assert (flattened.sbp - clean.sbp)[10:].abs().max() < 8


def test_it_warns_past_what_training_covered_and_of_a_reading_without_a_pulse(run, recording):
    ppg = recording.signals["ppg"]
    paused = with_ppg(recording, np.concatenate([ppg[:2000], np.full(50_000, np.nan), ppg[:2000]]))
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        rows = run.predict(paused, cuff={"time": [10, 400], "bp": ["120/80", "200/100"]})
    said = " ".join(str(warning.message) for warning in caught)
    assert "minutes after a cuff reading, but training covered only" in said
    assert "at 400 s, had no usable PPG" in said
    assert rows.sbp_cuff.max() == 120
    assert run.predict(with_ppg(recording, np.zeros(8000)), cuff=CUFF).sbp.isna().all()


def test_the_command_takes_clock_times_and_draws(run, recording, tmp_path, capsys):
    np.save(file := tmp_path / "finger.npy", recording.signals["ppg"])
    (cuff := tmp_path / "cuff.csv").write_text("BP;Time\n150/90;08:31:30\n120/75;08:30:25\n")
    command = ["predict", str(run.folder), str(file), "--fs", "64.3"]
    assert main([*command, "--cuff", str(cuff), "--start", "8:30", "--plot", str(tmp_path / "trace.png")]) == 0
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    np.testing.assert_allclose(printed.sbp, run.predict(recording, cuff=CUFF).sbp)
    assert (tmp_path / "trace.png").read_bytes().startswith(b"\x89PNG")
    for mistake, remedy in ([], "--cuff"), (["--cuff", str(cuff)], "--start"), (["--plot", "a.png"], "--cuff"):
        assert main([*command, *mistake]) == 2
        assert remedy in capsys.readouterr().err


def test_a_shared_tracker_follows_and_scores_the_same(run, people, recording, tmp_path):
    assert main(["share", str(run.folder), "--out", str(tmp_path)]) == 0
    expected = run.predict(recording, cuff=CUFF)
    pd.testing.assert_frame_equal(ppgjax.load(tmp_path).predict(recording, cuff=CUFF), expected)
    assert not any(b"sim000" in file.read_bytes() for file in tmp_path.iterdir())
    metrics = ppgjax.evaluate(tmp_path, data=people[:2])
    assert metrics["overlap_unchecked"]
    assert set(metrics["baselines"]) >= set(run.metrics["baselines"]) - {"demographics"}


def test_calibration_and_the_leaky_split_are_refused(run, recording, tmp_path):
    with pytest.raises(InputError, match="--cuff"):
        run.calibrate([ppgjax.Reading(recording, 120, 80)])
    config = configs.get("track_bp:smoke")
    config.data.split = "example"
    with pytest.raises(InputError, match="whole recordings"):
        ppgjax.train(config, tmp_path)
