"""The commands of docs/scores.md as typed, but on a few simulated people, with a tiny network and two folds."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

PAGE = Path(__file__).parents[2] / "docs" / "scores.md"
SMALLER = {
    "resnet_bp:cpu": "resnet_bp:smoke",
    "--config.data.name=ppg_bp": "--config.data.subjects=30 --config.data.seconds=4",
    "=mae,mse": "=mae",
    "--folds 5": "--folds 2",
}


def script():
    lines = []
    for language, code in re.findall(r"^```(sh|python)\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.M | re.S):
        name = code.splitlines()[0].removeprefix("# ")
        lines.append(code if language == "sh" else f"cat > {name} <<'END'\n{code}END\n")
    text = "".join(lines)
    for typed, smaller in SMALLER.items():
        assert typed in text
        text = text.replace(typed, smaller)
    return text


def test_from_a_data_set_to_a_table_and_a_shared_model(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    result = subprocess.run(["bash", "-euc", script()], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr

    ours = pd.read_csv(tmp_path / "runs/tuned/predictions.csv")
    both = ours.merge(pd.read_csv(tmp_path / "forest.csv"), on=["record", "start"], suffixes=("", "_forest"))
    network, forest = ((both[column] - both.sbp).abs().mean() for column in ("sbp_pred", "sbp_pred_forest"))
    table = (tmp_path / "paper/scores.tex").read_text()
    assert f"1D ResNet & 30 & {network:.2f} " in table
    assert f"Random forest & 30 & {forest:.2f} " in table
    rows = pd.read_csv(tmp_path / "paper/scores.csv").query("kind == 'difference' and target == 'sbp'")
    assert list(rows["difference"]) == pytest.approx([network - forest], abs=1e-6)
    assert (tmp_path / "paper/1-sbp-mmhg.pdf").read_bytes().startswith(b"%PDF")

    assert "pulse.csv,0," in result.stdout
    shared = b"".join(file.read_bytes() for file in (tmp_path / "shared").rglob("*") if file.is_file())
    assert b"never tested itself" in shared
    assert not any(subject.encode() in shared for subject in ours.subject)
