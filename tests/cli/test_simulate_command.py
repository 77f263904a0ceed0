import numpy as np

import ppgjax
from ppgjax.cli import main
from ppgjax.data.simulator import simulate
from ppgjax.io.cuff import read_cuff


def test_what_it_prints_reads_back_whole(tmp_path, capsys):
    assert main(["simulate", "--person", "3", "--seconds", "12"]) == 0
    (file := tmp_path / "sample.csv").write_text(capsys.readouterr().out)
    recording = ppgjax.read(file)
    assert recording.fs == 125
    for name, x in simulate(1, 3, 12.0).signals.items():
        np.testing.assert_allclose(recording.signals[name], x)
    assert main(["simulate", "--seconds", "0"]) == 2


def test_a_held_cuff_reads_back_and_has_the_error_that_was_asked_for(tmp_path, capsys):
    assert main(["simulate", "--seconds", "20", "--held-cuff", "--cuff-error", "5"]) == 0
    (file := tmp_path / "sample.csv").write_text(capsys.readouterr().out)
    expected = simulate(1, 0, 20.0, cuff_every=300.0, cuff_error=5.0)
    np.testing.assert_array_equal(ppgjax.read(file).cuff, expected.cuff)
    np.testing.assert_array_equal(expected.signals["ppg"], simulate(1, 0, 20.0).signals["ppg"])
    exact, real = (simulate(1, 0, 600.0, cuff_every=10.0, cuff_error=error).cuff.set_index("time") for error in (0, 5))
    np.testing.assert_allclose((real - exact)[["sbp", "dbp"]].std(), 5, atol=1.2)


def test_the_cuff_table_agrees_with_the_recording(tmp_path, capsys):
    assert main(["simulate", "--seconds", "20", "--drift", "20", "--write-cuff", str(tmp_path / "cuff.csv")]) == 0
    abp = np.loadtxt(capsys.readouterr().out.splitlines(), delimiter=",", skiprows=1)[:1250, 3]
    ((time, sbp, dbp, _),) = read_cuff(tmp_path / "cuff.csv", 20.0).to_numpy()
    assert time == 10
    np.testing.assert_allclose([sbp, dbp], [abp.max(), abp.min()], atol=6)
