"""The commands of the README and the tutorial, as typed, in a folder that shares the checkout's `.venv`.

Their downloads are given a mirror on loopback, with made-up people.
"""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pandas as pd

from tests import mirror as made_up

ROOT = Path(__file__).parents[2]


def blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.M | re.S)


def as_shell(language, code):
    """A block of Python is saved if its first line names a file, and is otherwise run."""
    if language == "sh":
        return code
    name = re.match(r"# (\w+\.py)\n", code)
    return f"{f'cat > {name[1]}' if name else 'python -'} <<'END'\n{code}END\n"


def test_the_readme_and_then_the_tutorial(tmp_path, monkeypatch, mirror):
    mirror.publish(made_up.ppg_bp(40))
    monkeypatch.delenv("JAX_NUMPY_RANK_PROMOTION")
    for name in ("Makefile", "pyproject.toml"):
        os.utime(shutil.copy(ROOT / name, tmp_path), (0, 0))  # Older than the install, so that make keeps that.
    (tmp_path / ".venv").symlink_to(ROOT / ".venv")
    script = "".join(as_shell(*block) for block in [*blocks("README.md"), *blocks("docs/tutorial.md")])
    script = script.replace("make test", "make --dry-run test")  # CI has just run it.
    script = script.replace("ppgjax download ", f"ppgjax download --from {mirror.url} ")
    result = subprocess.run(["bash", "-euc", script], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "For SBP, the model" in result.stdout
    assert "--config.data.name=ppg_bp" in result.stdout
    assert result.stdout.count("on ppg_bp, split by subject") >= 2  # After training, and by `ppgjax evaluate`.
    assert [name for name, _ in mirror.requests].count("PPG-BP Database.zip") == 1
    assert "sample.csv,0,1.792,ok," in (tmp_path / "estimates.csv").read_text()
    assert pd.read_csv(tmp_path / "estimates.csv").sbp.between(80, 200).all()
    assert pd.read_csv(tmp_path / "tracked.csv").sbp[1:].between(60, 220).all()
    assert pd.read_csv(tmp_path / "live.csv").hypotension.between(0, 1).sum() == 12
    assert (tmp_path / "trace.png").exists()
    assert "my_network:SmallCnn" in (tmp_path / "runs/mine/report.html").read_text()
