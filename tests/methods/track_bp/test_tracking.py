import io
import itertools
import json
import sys
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

import ppgjax
from experiments import configs
from ppgjax.cli import main
from ppgjax.data.simulator import simulate
from ppgjax.errors import InputError
from ppgjax.signal.filters import bandpass, resample

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FS = 64.3
CUFF = pd.DataFrame({"time": [25.0, 90.0], "sbp": [120, 140], "dbp": [75, 85]})


@pytest.fixture(scope="module")
def people():
    return [simulate(0, number, 200.0, drift=30.0, cuff_every=40.0) for number in range(16)]


@pytest.fixture(scope="module")
def run(people, tmp_path_factory):
    config = configs.get("track_bp:smoke")
    changes = {"data.max_examples": 0, "task.seconds": 10.0, "tracking.kept_readings": 4, "tracking.score_minutes": 2.0}
    config.update_from_flattened_dict(changes | {"tracking.episodes": 2400, "tracking.hypotension_mmhg": 90.0})
    return ppgjax.train(config, tmp_path_factory.mktemp("track"), people)


@pytest.fixture(scope="module")
def recording():
    return ppgjax.Recording({"ppg": resample(simulate(1, 0, 150.0, 30.0).signals["ppg"], 125.0, FS)}, FS)


def with_ppg(recording, ppg):
    return replace(recording, signals={"ppg": ppg})


def readings(*pressures):
    return {"time": 30.0 * np.arange(len(pressures)) + 10, "bp": pressures}


def test_it_follows_the_changes_of_unseen_people_and_names_its_schedule_and_cuff(run):
    for name in ("sbp", "dbp", "map"):
        assert run.metrics["tracking"]["schedules"]["once"][name]["repeated_cuff"]["ratio"] < 0.8
    assert run.metrics["conditions"] == "a reading every 2 minutes and a cuff error of 5 mmHg"
    page = (run.folder / "report.html").read_text()
    assert page.index("the highest error") < page.index("MAE for each schedule") < page.index("SBP (mmHg)")
    assert run.metrics["training"]["history"]
    assert (run.folder / "checkpoints" / "latest").is_dir()


def test_the_scores_are_those_of_a_prediction_that_never_sees_the_arterial_line(run, people):
    scored = pd.read_csv(run.folder / "predictions.csv")
    assert scored.start.min() == 10  # The first window stood for the cuff.
    person = next(each for each in people if each.name == scored.record[0])
    own = scored[scored.record == person.name]
    first = own.drop_duplicates("sbp_cuff")
    cuff = {"time": first.start, "sbp": first.sbp_cuff, "dbp": first.dbp_cuff, "map": first.map_cuff}
    rows = run.predict(with_ppg(person, person.signals["ppg"]), cuff=cuff).set_index("start").loc[own.start]
    ours, theirs = ["sbp", "map", "dbp_low", "hypotension"], ["sbp_pred", "map_pred", "dbp_low", "hypotension"]
    np.testing.assert_allclose(rows[ours], own[theirs], atol=2e-3)
    assert own["map"].iloc[0] == pytest.approx(person.signals["abp"][1250:2500].mean())


def test_without_a_line_each_later_reading_of_the_records_own_cuff_is_the_truth(run, tmp_path):
    person = replace(simulate(5, 0, 200.0, cuff_every=40.0), name="new", subject="new")
    unlined = [with_ppg(person, person.signals["ppg"])]
    metrics = ppgjax.evaluate(run.folder, data=unlined, out=tmp_path, other_people=True)
    sbp, baselines = person.cuff.sbp, metrics["baselines"]
    assert metrics["conditions"] == "the records' own cuff readings"
    assert pd.read_csv(tmp_path / "predictions.csv").sbp.tolist() == sbp[1:].tolist()
    assert baselines["repeated_cuff"]["sbp"]["mae"] == pytest.approx(sbp.diff().abs().mean())
    assert baselines["recent_mean"]["sbp"]["mae"] == pytest.approx(
        (sbp - sbp.rolling(4, 1).mean().shift()).abs().mean()
    )
    assert run.predict(unlined[0]).attrs["cuff"]["sbp"] == sbp.tolist()


@pytest.mark.parametrize("seed", range(4))
def test_any_cutting_into_chunks_gives_the_rows_of_predict(run, recording, seed):
    rng, ppg = np.random.default_rng(seed), recording.signals["ppg"].copy()
    ppg[rng.integers(len(ppg)) :][: rng.integers(1500)] = np.nan
    ppg[rng.integers(len(ppg)) :][:700] += rng.normal(0, 0.3 * np.nanstd(ppg))
    taken = {int(place): rng.normal([130, 75], [20, 6]).round() for place in rng.choice(len(ppg), 6, replace=False)}
    cuts = np.cumsum(np.exp(rng.uniform(0, 8, 40)).astype(int))
    monitor, rows = run.monitor(FS), []
    for first, last in itertools.pairwise(sorted({0, *taken, *cuts[cuts < len(ppg)], len(ppg)})):
        if first in taken:
            monitor.cuff(*taken[first])
        rows.append(monitor.push(ppg[first:last]))
        assert sum(map(len, rows)) == int(last / FS / 10 + 1e-9)
    cuff = pd.DataFrame([(place / FS, *x) for place, x in taken.items()], columns=["time", "sbp", "dbp"])
    expected = run.predict(with_ppg(recording, ppg), cuff=cuff)
    pd.testing.assert_frame_equal(pd.concat(rows, ignore_index=True), expected, check_exact=True)
    assert expected.sbp.notna().any()


def test_estimates_begin_at_the_first_reading_and_their_intervals_follow_its_error(run, recording):
    exact, usual, poor = (run.predict(recording, cuff=CUFF, cuff_error=error) for error in (0, None, 12))
    assert exact.quality.tolist() == ["before cuff"] * 3 + ["ok"] * 12
    assert exact.sbp.isna().tolist() == [True] * 3 + [False] * 12
    assert abs(exact.sbp[3] - 120) < 6 < exact.sbp[9] - 125
    assert ((exact.dbp < exact["map"]) & (exact["map"] < exact.sbp))[3:].all()
    assert all(np.diff([x.sbp_high[3] - x.sbp_low[3] for x in (exact, usual, poor)]) > 3)
    limit = exact["map"][5]
    assert run.predict(recording, cuff=CUFF, cuff_error=0, hypotension_mmhg=limit).hypotension[5] == pytest.approx(
        0.5, 1e-3
    )


def test_with_a_real_cuffs_error_the_interval_holds_from_the_first_window_after_a_reading(run):
    rng, inside = np.random.default_rng(0), []
    for number in range(20):
        person = simulate(3, number, 40.0, drift=30.0, cuff_every=10.0, cuff_error=0.0)
        true = person.cuff[["sbp", "dbp"]].to_numpy()
        for error in rng.normal(0, 5, (3, 2)):
            rows = run.predict(person, cuff=[(10.0, *true[0] + error)], cuff_error=5).loc[1]
            inside.append(
                (rows[["sbp_low", "dbp_low"]].values < true[1]) & (true[1] < rows[["sbp_high", "dbp_high"]].values)
            )
    assert (np.mean(inside, axis=0) > 0.85).all()


def test_a_wild_reading_moves_little_is_named_and_reached_and_a_second_is_believed(run, recording):
    clean = run.predict(recording, cuff=readings("120/75", "121/76", "119/74"))
    with pytest.warns(UserWarning, match="reading of 169/124 at 70 s is far from the estimate"):
        wild = run.predict(recording, cuff=readings("120/75", "121/76", "169/124", "120/74"))
    assert (wild.sbp - clean.sbp).abs().max() < 10
    assert wild.cuff_doubted.tolist() == [False] * 7 + [True] * 3 + [False] * 5
    assert (wild[["sbp_high", "dbp_high"]][7:10] >= [169, 124]).all(axis=None)
    confirmed = run.predict(recording, cuff=readings("120/75", "121/76", "169/124", "171/122"))
    assert not confirmed.cuff_doubted[10]
    assert confirmed.sbp[10] > 150
    low = run.predict(recording, cuff=readings("140/95", "141/96", "85/45"))
    assert low.hypotension[7] > 0.45 > low.hypotension[6]


def test_a_pulse_unlike_trainings_or_a_poor_one_falls_back_on_the_readings_alone(run, recording):
    ppg, cuff = recording.signals["ppg"], readings("150/90")
    assert set(run.predict(recording, cuff=cuff).basis[1:]) == {"pulse"}
    foreign = run.predict(with_ppg(recording, bandpass(np.gradient(ppg), FS, 2.0, 9.0)), cuff=cuff)
    ceiling = pd.Series(ppg).groupby(np.arange(len(ppg)) // 643).transform("quantile", 0.7)
    clipped = run.predict(with_ppg(recording, np.minimum(ppg, ceiling)), cuff=cuff)
    assert (set(foreign.quality[1:]), set(clipped.quality[1:])) == ({"ok"}, {"clipped"})
    for rows in (foreign[1:], clipped[1:]):
        assert set(rows.basis) == {"readings alone"}
        np.testing.assert_allclose(rows[["sbp", "dbp"]], np.tile([150, 90], (14, 1)), atol=0.01)
    assert "14 from the readings alone" in foreign.attrs["summary"]
    assert run.predict(with_ppg(recording, np.zeros(8000)), cuff=cuff).sbp.isna().all()


def test_a_sensor_that_is_turned_over_in_a_gap_changes_no_estimate(run, recording):
    ppg = recording.signals["ppg"].copy()
    ppg[round(62 * FS) : round(68 * FS)] = np.nan
    turned = np.where(np.arange(len(ppg)) < 65 * FS, ppg, -ppg)
    upright, rows = (run.predict(with_ppg(recording, x), cuff=CUFF) for x in (ppg, turned))
    pd.testing.assert_frame_equal(rows, upright, atol=2e-4)


def test_a_cuff_that_flattens_the_pulse_takes_its_reference_from_before(run, recording):
    ppg = recording.signals["ppg"].copy()
    ppg[round(62 * FS) : round(98 * FS)] = ppg.mean()
    flattened, clean = (run.predict(with_ppg(recording, x), cuff=CUFF[1:]) for x in (ppg, recording.signals["ppg"]))
    assert set(flattened.quality[6:10]) == {"flat"}
    assert set(flattened.basis[10:]) == {"pulse"}
    assert (flattened.sbp - clean.sbp)[10:].abs().max() < 8


def test_there_is_no_estimate_past_the_longest_time_that_training_covered(run, recording):
    rows = run.predict(with_ppg(recording, np.tile(recording.signals["ppg"], 2)), cuff=readings("120/75"))
    late = rows[rows.minutes_since_cuff > 3.0001]  # Training's last windows start at 190 s.
    assert (len(late), set(late.quality)) == (10, {"cuff too old"})
    assert late[["sbp", "sbp_high", "hypotension"]].isna().all(axis=None)
    assert rows.sbp[1:20].notna().all()


@pytest.fixture
def command(run, monkeypatch):
    """Commands use the run that is in memory, whose step is compiled."""
    monkeypatch.setattr(ppgjax, "load", lambda *_: run)
    return lambda name, *words: main([name, "RUN", *map(str, words)])


def test_the_command_takes_clock_times_and_draws(run, command, recording, tmp_path, capsys):
    np.save(file := tmp_path / "finger.npy", recording.signals["ppg"])
    (cuff := tmp_path / "cuff.csv").write_text("a;b;c\n140;85;2024-03-14 08:31:30\n120;75;2024-03-14 08:30:25\n")
    options = "--cuff", cuff, "--cuff-columns", "time=c,sbp=a,dbp=b", "--start", "2024-03-14 08:30"
    assert command("predict", file, "--fs", FS, *options, "--cuff-error", 2, "--plot", tmp_path / "trace.png") == 0
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    np.testing.assert_allclose(printed.sbp, run.predict(recording, cuff=CUFF, cuff_error=2).sbp)
    assert (tmp_path / "trace.png").read_bytes().startswith(b"\x89PNG")
    mistakes = {"--cuff": (), "--start": options[:4], "at most 20": (*options, "--cuff-error", 99)}
    for remedy, mistake in mistakes.items():
        assert command("predict", file, "--fs", FS, *mistake) == 2
        assert remedy in capsys.readouterr().err


class Interrupted(io.BytesIO):
    """Gives a few bytes at a time, and then Ctrl-C."""

    def read1(self):
        if block := super().read1(5001):
            return block
        raise KeyboardInterrupt


def test_the_monitor_reads_standard_input_takes_a_bad_line_as_a_gap_and_ends_at_ctrl_c(
    run, command, recording, monkeypatch, capsys
):
    ppg = recording.signals["ppg"][:4000].copy()
    lines = [repr(x).encode() for x in ppg.tolist()]
    lines[3000], ppg[3000] = b"\xff12.x", np.nan
    lines[1000:1000] = [b"0/0", b" 120 / 75 (92)"]
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(Interrupted(b"\r\n".join([*lines, b""]))))
    assert command("monitor", "--fs", FS) == 0
    out, err = capsys.readouterr()
    cuff = {"time": [1000 / FS], "sbp": [120], "dbp": [75], "map": [92]}
    expected = run.predict(with_ppg(recording, ppg), cuff=cuff)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out)), expected, check_dtype=False)
    assert expected.quality.tolist() == ["before cuff", "before cuff", "ok", "ok", "gap", "ok"]
    assert "Samples: 3,999, readings: 1, lines not understood: 2" in err


def test_a_shared_tracker_follows_the_same_and_its_export_runs_on_given_features(run, recording, tmp_path):
    assert main(["share", str(run.folder), "--out", str(tmp_path)]) == 0
    expected = run.predict(recording, cuff=readings("120/80 (93)"), cuff_error=0)
    shared = ppgjax.load(tmp_path).predict(recording, cuff=readings("120/80 (93)"), cuff_error=0)
    pd.testing.assert_frame_equal(shared, expected)
    assert not any(b"sim000" in file.read_bytes() for file in tmp_path.iterdir())
    assert json.loads((tmp_path / "metrics.json").read_text())["conditions"] in (tmp_path / "README.md").read_text()

    own, arrays = run.embed(recording), dict(np.load(tmp_path / "example.npz"))
    mean = pd.DataFrame(own).ewm(alpha=1 - np.exp(-10 / 30)).mean()
    features = np.stack([own, mean], axis=1)
    arrays["pulses"][:], arrays["windows"][:] = features[0], features[7]
    found = jax.export.deserialize(bytearray((tmp_path / "model.jaxexport").read_bytes())).call(arrays)
    np.testing.assert_allclose(found["pressures"][0, 0], expected.loc[7, ["sbp", "dbp", "map"]].tolist(), atol=0.01)


def test_mistakes_are_refused(run, recording, tmp_path):
    with pytest.raises(InputError, match="--cuff"):
        run.calibrate([ppgjax.Reading(recording, 120, 80)])
    with pytest.raises(InputError, match="sampling rate"):
        run.monitor(0)
    with pytest.raises(InputError, match="no cuff reading"):
        run.monitor(FS).cuff(80, 120)
    with pytest.raises(InputError, match="one row of PPG"):
        run.monitor(FS).push(np.zeros((9, 2)))
    config = configs.get("track_bp:smoke")
    config.data.split = "example"
    with pytest.raises(InputError, match="whole recordings"):
        ppgjax.train(config, tmp_path)
