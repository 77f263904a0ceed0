import json

import numpy as np

import ppgjax
from ppgjax.data.simulator import simulate
from ppgjax.training import checkpoints


def test_it_learns_who_is_who_without_labels_and_resnet_bp_starts_from_it(tiny, tmp_path):
    people = [ppgjax.Recording({"ppg": simulate(0, n, 16.0).signals["ppg"]}, 125, subject=str(n)) for n in range(30)]
    config = tiny("pretrain:smoke", task__samples=64, augment__crop=48, train__epochs=12, train__learning_rate=0.02)
    start = ppgjax.train(config, tmp_path / "start", people)
    embedded = np.array([np.nanmean(np.split(start.embed(person), 2), axis=1) for person in people])
    embedded /= embedded.std(axis=(0, 1)) + 1e-9
    distances = np.linalg.norm(embedded[:, None, 0] - embedded[None, :, 1], axis=2)
    assert np.diagonal(distances).mean() < 0.75 * distances.mean()
    losses = [epoch["train_loss"] for epoch in start.metrics["training"]["history"]]
    assert losses[-1] < losses[0] - 0.6
    # It is validated and tested on picking the partner among 16, for which a constant answer loses up to log 16.
    validated = [epoch["validation_loss"] for epoch in start.metrics["training"]["history"]]
    assert validated[-1] < min(validated[0], np.log(16)) - 0.3
    assert start.metrics["test"] == {}
    assert start.metrics["loss"]["loss"] < start.metrics["loss"]["constant_loss"] <= np.log(16) + 1e-5
    assert "gives every example the same answer" in (start.folder / "report.html").read_text()

    config = tiny(
        "resnet_bp:smoke,ppg_only",
        model__weights=str(start.folder),
        train__frozen=1.0,
        train__epochs=1,
        data__test=0.4,
        data__validation=0.4,
        data__seconds=16.0,
    )
    tuned = ppgjax.train(config, tmp_path / "tuned")
    theirs, ours = (checkpoints.restore_best(run.folder / "checkpoints")["params"] for run in (start, tuned))
    np.testing.assert_array_equal(*(x["members.0.backbone.stem.linear.kernel"] for x in (theirs, ours)))
    trained_on = json.loads((start.folder / "splits.json").read_text())["train"]
    assert not {f"sim{int(n):05}" for n in trained_on} & set(
        json.loads((tuned.folder / "splits.json").read_text())["test"]
    )
