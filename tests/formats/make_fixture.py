"""Store what users keep, as this version writes it: python tests/formats/make_fixture.py NEW.zip

Run it once for each new format. A stored fixture never changes.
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

FEW = {"data.max_examples": 0, "data.subjects": 30, "data.seconds": 4.0, "pooling.seconds": 4.0}
SETTLED = {"data.validation": 0.35, "train.average": 0.5, "train.shrink": True}
FEW_TREES = {"model.forest.trees": (4,), "model.boosting.trees": (4,)}


def config(name, changes):
    made = configs.get(name)
    made.update_from_flattened_dict(FEW | changes)
    return made


def fill(folder):
    repeats.train_all(repeats.plan(config("resnet_bp:smoke", SETTLED), 1, None, None), folder / "repeats")
    network = ppgjax.load(folder / "repeats" / "seed-0")
    fitted = ppgjax.train(config("features_bp:smoke", FEW_TREES), folder / "fitted")
    person = simulate(7, 0, 12.0)
    np.savez(folder / "recording.npz", fs=person.fs, **person.signals)
    recording = ppgjax.read(folder / "recording.npz")
    profile = network.calibrate([ppgjax.Reading(recording, 128, 82, 0, 8)], "head")
    profile.save(folder / "profile.json")
    network.predict(recording).to_csv(folder / "network.csv", index=False)
    network.predict(recording, profile).to_csv(folder / "calibrated.csv", index=False)
    fitted.predict(recording).to_csv(folder / "fitted.csv", index=False)
    tidy(folder)


def tidy(folder):
    """Take out what nothing reads back: pictures, and text that names the folder."""
    for file in [*folder.rglob("report.html"), *folder.rglob("summary.*")]:
        file.unlink()
    for marker in folder.rglob("commit_success.txt"):
        marker.write_text("")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        fill(Path(name))
        shutil.make_archive(sys.argv[1].removesuffix(".zip"), "zip", name)
