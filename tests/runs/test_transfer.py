import json

import numpy as np
import pandas as pd
import pytest

import ppgjax
from ppgjax import InputError
from ppgjax.runs.splitting.leakage import without_pretraining_subjects
from ppgjax.runs.splitting.people import People
from ppgjax.training import checkpoints


def subjects(run, *parts):
    splits = json.loads((run.folder / "splits.json").read_text())
    return {subject for part in parts for subject in splits[part]}


def test_a_frozen_backbone_stays_the_pretrained_runs_whose_people_are_not_tested(tiny, tiny_run, tmp_path):
    config = tiny(model__weights=str(tiny_run.folder), train__frozen=1.0, seed=1, data__subjects=40, data__test=0.6)
    run = ppgjax.train(config, tmp_path)
    ours, theirs = (checkpoints.restore_best(each.folder / "checkpoints")["params"] for each in (run, tiny_run))
    assert {name.partition(".")[0] for name in ours if np.array_equal(ours[name], theirs[name])} == {"backbone"}
    assert all(np.array_equal(x, theirs[name]) for name, x in ours.items() if name.startswith("backbone."))
    seen = subjects(tiny_run, "train", "validation")
    assert not subjects(run, "test") & seen
    external = ppgjax.evaluate(tmp_path, "simulated", subjects=45)["counts"]["test"]["subjects"]
    assert external == 45 - len(seen | subjects(run, "train", "validation"))


def test_without_ids_the_neighbours_of_the_pretraining_subjects_are_not_tested(tiny):
    table = pd.DataFrame({"subject": list("abcde"), "digest": range(5), "part": ["train", *["test"] * 3, "validation"]})
    ours, seen = (People.of(rows, None, tiny().data) for rows in (table, table[:1]))
    assert list(without_pretraining_subjects(table, ours, seen, tiny().data, True).subject) == list("acde")


@pytest.mark.parametrize(
    ("name", "weights", "words"),
    [
        ("resnet18", "absent.safetensors", "no weights at"),
        ("cnn_cpu", "imagenet", "no published"),
        ("vgg_cpu", "", "one model.name"),
    ],
)
def test_weights_that_will_not_load_are_found_before_preparing(
    tiny, tiny_run, tmp_path, monkeypatch, name, weights, words
):
    monkeypatch.setenv("PPGJAX_CACHE", str(tmp_path / "cache"))
    with pytest.raises(InputError, match=words):
        ppgjax.train(tiny(model__name=name, model__weights=weights or str(tiny_run.folder)), tmp_path)
    assert not (tmp_path / "cache").exists()
