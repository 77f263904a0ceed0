import json
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import ppgjax
from experiments import configs
from experiments.__main__ import main as experiment
from ppgjax.cli import main
from ppgjax.data.simulator import simulate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CUFF = [(25, 120, 80)]


def test_a_network_on_pairs_of_graphs_gives_the_features(tmp_path):
    *people, recording = [simulate(0, number, 150.0, drift=30.0) for number in range(7)]
    config = configs.get("track_bp:smoke,graph")
    changes = {"model.name": "tiny_cpu", "task.samples": 64, "pairs.epochs": 1, "pairs.optimizer": "adam"}
    config.update_from_flattened_dict(changes | {"data.max_examples": 48, "tracking.episodes": 40})
    run = ppgjax.load(ppgjax.train(config, tmp_path, people).folder)
    own, stage = (json.loads((folder / "splits.json").read_text()) for folder in (tmp_path, tmp_path / "network"))
    assert own == stage
    images, features = run.inputs(recording), run.embed(recording)
    assert images.shape == (18, 32, 32, 3)
    np.testing.assert_allclose(run.network.embed(jnp.asarray(images[:2])), features[:2], atol=1e-3)
    rows = run.predict(recording, cuff=CUFF)
    assert rows.sbp[4:9].between(60, 220).all()
    monitor, ppg = run.monitor(125), recording.signals["ppg"]
    first = monitor.push(ppg[: 25 * 125])
    monitor.cuff(120, 80)
    live = pd.concat([first, *map(monitor.push, np.array_split(ppg[25 * 125 :], 40))], ignore_index=True)
    pd.testing.assert_frame_equal(live, rows, check_exact=True)


def test_it_learns_from_cuffs_alone_and_trains_on(tmp_path):
    people = [simulate(0, number, 400.0, drift=30.0, cuff_every=30.0, cuff_error=3.0) for number in range(20)]
    hidden = [replace(person, signals={"ppg": person.signals["ppg"]}) for person in people[:16]]
    config = configs.get("track_bp:smoke")
    config.update_from_flattened_dict({"data.max_examples": 0, "tracking.cuff_error": 3.0})
    with pytest.raises(ppgjax.InputError, match=r"set tracking\.readings=cuff"):
        ppgjax.train(config, tmp_path / "refused", hidden)
    config.tracking.readings = "cuff"
    before = ppgjax.train(config, tmp_path, hidden).metrics["training"]["history"]
    config.train.epochs = 2
    assert ppgjax.train(config, tmp_path, hidden).metrics["training"]["history"][:1] == before
    schedules = ppgjax.evaluate(tmp_path, data=people[16:])["tracking"]["schedules"]
    assert schedules["once"]["sbp"]["repeated_cuff"]["ratio"] < 0.8
    assert schedules["own"]["sbp"]["cuff_history"]["mae"] <= schedules["own"]["sbp"]["recent_mean"]["mae"]


def test_the_card_of_a_final_tracker_states_the_intervals_that_it_gives(tmp_path):
    small = ["--config.data.subjects=12", "--config.tracking.episodes=160", "--folds=2", "--final"]
    assert experiment(["--config=track_bp:smoke", f"--workdir={tmp_path / 'folds'}", *small]) == 0
    assert main(["share", str(tmp_path / "folds" / "final"), "--out", str(tmp_path / "shared")]) == 0
    assert ppgjax.load(tmp_path / "shared").predict(simulate(1, 0, 60.0), cuff=CUFF).sbp_low[4:].notna().all()
    card = (tmp_path / "shared" / "README.md").read_text()
    assert "The 90% interval" in card
    assert "no 90% interval" not in card


def test_trained_on_operations_it_holds_with_a_cuffs_error_and_does_no_harm_on_other_monitors(real_data, tmp_path):
    config = configs.get("track_bp:cpu")
    config.data.update(name="wfdb", path=str(real_data / "vitaldb"))
    noisy = ppgjax.train(config, tmp_path).metrics["tracking"]["schedules"]["5±5"]
    cinc, line, cuff = (
        ppgjax.evaluate(tmp_path, "wfdb", real_data / name)["tracking"]["schedules"][case]
        for name, case in (("cinc2015-more", "once"), ("icu-line", "30"), ("icu-cuff", "own"))
    )
    for name in ("sbp", "dbp"):
        # Eight people have only eight biases, so their coverage scatters twice as far as that of all five folds.
        assert noisy[name]["by_age"]["coverage"][:2] == pytest.approx([0.9, 0.9], abs=0.08)
        assert cinc[name]["repeated_cuff"]["ratio"] < 1.03
        assert line[name]["repeated_cuff"]["ratio"] < 0.9
        assert cuff[name]["recent_mean"]["ratio"] <= 1
