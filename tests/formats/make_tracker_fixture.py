"""Store two trackers and their shared models: python -m tests.formats.make_tracker_fixture NEW.zip

`trackers/2db3cc9.zip` was made with that commit checked out, and `run-3.zip` in that format.
A stored fixture never changes.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import ppgjax
from experiments import configs
from ppgjax.cli import main
from ppgjax.data.simulator import simulate
from tests.formats.make_methods_fixture import tidy

FEW = {"data.subjects": 16, "data.seconds": 160.0, "data.max_examples": 0, "tracking.score_minutes": 1.0}
GRAPH = {"model.name": "tiny_network:patches", "tracking.image_step": 4, "pairs.epochs": 1, "pairs.batch_size": 16}
RUNS = {"shape": ("track_bp:smoke", FEW), "graph": ("track_bp:smoke,graph", FEW | GRAPH)}
CUFF = pd.DataFrame({"time": [12.0, 50.0, 90.0], "sbp": [128, 141, 119], "dbp": [82, 88, 75]})


def fill(folder):
    person = simulate(7, 0, 128.0)
    np.savez_compressed(folder / "recording.npz", fs=person.fs, ppg=person.signals["ppg"])
    CUFF.to_csv(folder / "cuff.csv", index=False)
    recording = ppgjax.read(folder / "recording.npz")
    for name, (experiment, changes) in RUNS.items():
        config = configs.get(experiment)
        config.update_from_flattened_dict(changes)
        run = ppgjax.train(config, folder / name)
        run.predict(recording, cuff=CUFF).to_csv(folder / f"{name}.csv", index=False)
        assert main(["share", str(folder / name), "--out", str(folder / f"shared_{name}"), "--trust-code"]) == 0
        for file in ("model.jaxexport", "example.npz"):  # ppgjax does not read these back.
            (folder / f"shared_{name}" / file).unlink()
        shutil.rmtree(folder / name / "checkpoints" / "latest")
    tidy(folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        fill(Path(name))
        shutil.make_archive(sys.argv[1].removesuffix(".zip"), "zip", name)
