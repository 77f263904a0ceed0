"""Store a tiny run of every method, and a pair of folds: python tests/formats/make_methods_fixture.py methods/NEW.zip

`methods/4db0140.zip` was made with that commit checked out. A stored fixture never changes.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import ppgjax
from experiments import configs
from ppgjax.data.simulator import simulate
from ppgjax.runs.sweeps import repeats

FEW = {"data.name": "simulated", "data.max_examples": 0, "data.subjects": 12, "data.seconds": 6.0, "train.epochs": 1}
GRAPHS = {"task.fs": 25.0, "task.samples": 32, "model.head": (4,)}
OWN = {"model.name": "tiny_network:patches"}  # Our smallest image networks would make the fixture megabytes large.
RUNS = {
    "vgtl_bp": GRAPHS | OWN,
    "vgtl_bp_concat": GRAPHS | {"model.parts": (OWN["model.name"],) * 2},
    "vgtl_age": OWN | {"age.borders": (50,)},
    "dallolio_age": {"age.borders": (), "model.depth": 2},
    "hht_hypertension": OWN | {"classes": ("NT", "PHT+HT")},
    "apg_lstm": {"data.name": "apg_types", "data.max_examples": 96, "model.cells": 4, "task.residual": True},
    "ppg2abp": {"task.seconds": 4.0, "model.unet": (2, 2), "model.multiresunet": (2,)},
    "change_bp": GRAPHS,
    "pretrain": {},
}


def config(name, changes):
    made = configs.get(f"{name}:smoke")
    made.update_from_flattened_dict(FEW | changes)
    return made


def fill(folder):
    person = simulate(7, 0, 12.0)
    np.savez_compressed(folder / "recording.npz", fs=person.fs, **person.signals)
    recording = ppgjax.read(folder / "recording.npz")
    for name, changes in RUNS.items():
        run = ppgjax.train(config(name, changes), folder / name)
        profile = run.calibrate([ppgjax.Reading(recording, 128, 82, 0, 8)]) if name == "change_bp" else None
        if profile:
            profile.save(folder / "profile.json")
        run.predict(recording, profile).select_dtypes("number").to_csv(folder / f"{name}.csv", index=False)
    repeats.train_all(repeats.plan(config("resnet_bp", GRAPHS), None, 2, None), folder / "folds")
    tidy(folder)


def tidy(folder):
    """Take out what no test reads back, and text that names the folder. Only `vgtl_bp_concat` can still resume."""
    stages = [*folder.glob("vgtl_bp_concat/[12]-*"), folder / "ppg2abp/approximation"]
    latest = [path for path in folder.rglob("latest") if "vgtl_bp_concat" not in path.parts]
    for path in [*stages, *latest, *folder.rglob("tensorboard")]:
        shutil.rmtree(path, ignore_errors=True)
    for file in [*folder.rglob("report.html"), *folder.rglob("summary.*")]:
        file.unlink()
    for marker in folder.rglob("commit_success.txt"):
        marker.write_text("")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        fill(Path(name))
        shutil.make_archive(sys.argv[1].removesuffix(".zip"), "zip", name)
