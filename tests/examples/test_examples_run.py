"""Each example runs as a user would run it: copied out of the checkout."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[2] / "examples"
PRINTS = {
    "arrival_time": r"113 features; with a reading every 2 minutes.*\n +start +sbp",
    "embeddings": r"8 features give age to \d+\.\d years",
    "grain_transform": r"(graphs of shape \(8, 224, 224\), with \d+ edges\n){4}",
    "own_encoding": r"[+-]\d+\.\d\d \[.*\], on \d+ shared subjects",
    "own_loop": r"(epoch \d: .*\n){8}test MAE of SBP: (\d|1[0-3])\.\d mmHg; of the training mean: 1[5-9]",
    "own_network": r"SmallCnn reads images of shape \(5, 224, 224, 3\)",
    "own_task": r"the model beats the training mean",
    "own_tracker": r"For SBP, the model .*\n +start +sbp",
}


def test_each_is_tested_and_short():
    assert sorted(file.stem for file in FOLDER.glob("*.py")) == list(PRINTS)
    assert all(len(file.read_text().splitlines()) < 60 for file in FOLDER.glob("*.py"))


@pytest.mark.parametrize("name", PRINTS)
def test_it_runs(name, tmp_path, request, monkeypatch):
    monkeypatch.delenv("JAX_NUMPY_RANK_PROMOTION")
    data = [request.getfixturevalue("real_data") / "bidmc"] if name == "own_task" else []
    script = shutil.copy(FOLDER / f"{name}.py", tmp_path)
    result = subprocess.run([sys.executable, script, *data], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert re.search(PRINTS[name], result.stdout), result.stdout
