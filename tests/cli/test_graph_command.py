import matplotlib.image
import numpy as np
import pandas as pd
import pytest
import ts2vg

from experiments import configs
from ppgjax.cli import main, parse
from ppgjax.data.simulator import simulate

SIGNALS = simulate(seed=0, index=1, seconds=16.0).signals
PPG, ECG = SIGNALS["ppg"], SIGNALS["ecg"]
SAMPLES = 40
SECONDS = np.arange(len(PPG)) / 125


def peer(x):
    return ts2vg.NaturalVG().build(x.copy()).adjacency_matrix()


@pytest.fixture
def graph(tmp_path, capsys, monkeypatch):
    """Run the command. Only the first test renders its figure, which is slow."""
    figures = []
    monkeypatch.chdir(tmp_path)

    def run(*options, render=False, **columns):
        if not render:
            monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, *_, **__: figures.append(figure))
        pd.DataFrame({"time": SECONDS, "ppg": PPG} | columns).to_csv("$^_$.csv", index=False)
        status = main(["graph", "$^_$.csv", "--out", "graph.png", "--samples", str(SAMPLES), *options])
        return status, figures[-1].axes if figures else None, capsys.readouterr().err

    return run


def test_a_picture_is_written_whatever_the_file_is_called(graph):
    assert graph(render=True)[0] == 0
    assert matplotlib.image.imread("graph.png")[..., :3].std() > 0.2


@pytest.mark.parametrize("has_ecg", [True, False])
def test_every_panel_shows_the_graph_that_ts2vg_finds(graph, has_ecg):
    _, (signal, ring, matrix, image), _ = graph("--start", "2", **({"ecg": ECG} if has_ecg else {}))
    ppg, ecg = PPG[250 : 250 + SAMPLES], ECG[250 : 250 + SAMPLES]
    expected = np.stack([peer(ppg), peer(ecg if has_ecg else -ppg), peer(np.gradient(ppg))], axis=-1)
    np.testing.assert_array_equal(image.images[0].get_array(), expected)
    np.testing.assert_array_equal(matrix.images[0].get_array().any(axis=-1), peer(ppg))
    edges = np.argwhere(np.triu(peer(ppg)))
    np.testing.assert_allclose(signal.collections[0].get_segments(), np.stack([2 + edges / 125, ppg[edges]], axis=-1))
    assert len(ring.collections[1].get_segments()) == peer(ppg).sum(axis=1).max()


def test_the_defaults_are_those_of_training():
    arguments, task = parse(["graph", "a.csv", "--out", "a.png"]), configs.get("vgtl_bp").task
    assert (arguments.samples, arguments.rate) == (task.samples, task.fs)


def test_a_dead_start_is_passed_over_unless_it_is_asked_for(graph):
    ppg = np.where(SECONDS < 4, PPG[500], PPG)
    _, axes, err = graph(ppg=ppg)
    assert 3.5 < axes[0].lines[-1].get_xdata()[0] < 8
    assert "warning" not in err
    assert "The window drawn is flat" in graph("--start", "0", ppg=ppg)[2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--out graph.csv", "end the name in .png"),
        ("--out nowhere/graph.png", "no folder nowhere"),
        ("--samples 100000", "from 8 to 1000"),
        ("--rate nan", "from 5 to 1000"),
        ("--start 99", "lasts 16.0 s"),
        ("--start nan", "lasts 16.0 s"),
        ("--start 7.8", "without a gap from 7.8 s on"),
        ("--start 8.5", "without a gap from 8.5 s on"),
        ("--samples 1000 --rate 50", "no 20 s without a gap"),
        ("--channels ppg,dppg", "three names"),
        ("--channels ppg,red,dppg", "choose from ppg, ecg"),
        ("--channels ppg,ecg,dppg", "no ECG channel"),
    ],
)
def test_mistakes_are_named(graph, options, message):
    status, axes, err = graph(*options.split(), ppg=np.where((SECONDS > 8) & (SECONDS < 9), np.nan, PPG))
    assert (status, axes) == (2, None)
    assert message in err.splitlines()[-1]
