import importlib.util
import json
import re
import subprocess
from pathlib import Path

import nbclient
import nbformat
import pandas as pd
import pytest

from tests import mirror as made_up

FOLDER = Path(__file__).parents[2] / "notebooks"
NAMES = ["train_and_evaluate", "visibility_graphs", "your_own_recording"]


def read(name):
    return nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


@pytest.fixture
def execute(tmp_path, tmp_path_factory, monkeypatch):
    """Run a notebook in an empty folder; give what it printed and how many pictures it showed."""
    monkeypatch.delenv("MPLBACKEND")  # The kernel's own back end shows figures.
    monkeypatch.delenv("JAX_NUMPY_RANK_PROMOTION")
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path_factory.getbasetemp() / "compiled"))

    def run(name, **settings):
        notebook = read(name)
        for setting, value in settings.items():
            [cell] = [cell for cell in code_cells(notebook) if f"\n{setting} = " in cell.source]
            cell.source = re.sub(rf"\n{setting} = .*", f"\n{setting} = {value!r}", cell.source)
        nbclient.execute(notebook, cwd=str(tmp_path), timeout=900)
        outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
        pictures = sum("image/png" in output.get("data", {}) for output in outputs)
        return "".join(output.get("text", "") for output in outputs), pictures

    return run


def test_no_notebook_goes_untested():
    assert sorted(path.stem for path in FOLDER.glob("*.ipynb")) == NAMES


@pytest.mark.parametrize("name", NAMES)
def test_stored_small_with_its_pictures_and_no_folder_of_the_machine(name):
    nbformat.validate(notebook := read(name))
    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any(output.output_type == "error" for output in outputs)
    texts = [output.get("text", "") + output.get("data", {}).get("text/plain", "") for output in outputs]
    assert not re.search(r"(^|[\s'\"(])/\w+/", "\n".join(texts))
    assert (FOLDER / f"{name}.ipynb").stat().st_size < 500_000


@pytest.mark.parametrize("name", NAMES)
def test_the_first_cell_installs_only_what_is_missing_and_only_from_where_it_is_told(name, monkeypatch):
    blank, commands = code_cells(read(name))[0].source, []
    filled = blank.replace('SOURCE = ""', 'SOURCE = "ppgjax.whl"')
    monkeypatch.setattr(subprocess, "run", lambda command, check: commands.append(command))
    exec(filled, {})
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(RuntimeError, match="fill in SOURCE"):
        exec(blank, {})
    assert not commands
    exec(filled, {})
    assert [command[-1] for command in commands] == ["ppgjax.whl"]


def test_visibility_graphs(execute):
    printed, pictures = execute("visibility_graphs")
    for name in ("0.3 x", "x + 10000 t + 13", "as float64", "as float32"):
        assert f"{name}: 0 pixels differ" in printed
    assert "as float16: 0 pixels differ" not in printed
    assert pictures == 6


def test_train_and_evaluate_downloads_nothing_as_it_stands(execute, mirror):
    printed, pictures = execute("train_and_evaluate", MIRROR=mirror.url)
    assert "report.html" in printed
    assert "For DBP, " in printed
    assert "SmallCnn - For SBP" in printed
    assert (pictures, mirror.requests) == (1, [])


@pytest.mark.parametrize(("data", "workdir", "people"), [("ppg_bp", "ppg_bp", 25), ("vitaldb", "vitaldb_10", 10)])
def test_train_and_evaluate_on_a_download(execute, mirror, tmp_path, monkeypatch, data, workdir, people):
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
    if data == "vitaldb":
        pytest.importorskip("vitaldb")
        mirror.publish(made_up.vitaldb(tmp_path, [("Left radial", ["PLETH", "ART"])] * 11, seconds=20.0))
    else:
        mirror.publish(made_up.ppg_bp(people))
    printed, _ = execute("train_and_evaluate", DATA=data, MIRROR=mirror.url)
    assert "Licence: CC" in printed
    run = tmp_path / "runs" / workdir
    assert sum(map(len, json.loads((run / "splits.json").read_text()).values())) == people
    trained, restored = (pd.read_csv(f"{run}{ending}/predictions.csv") for ending in ("", "_evaluation"))
    pd.testing.assert_frame_equal(restored, trained)


def test_your_own_recording(execute, tmp_path):
    printed, pictures = execute("your_own_recording")
    for words in ("30.0 s at 125 Hz", "turned over", "trained on simulated data"):
        assert words in printed
    estimates = pd.read_csv(tmp_path / "estimates.csv")
    assert estimates.sbp.between(80, 200).all()
    assert not ((estimates.start < 14) & (estimates.end > 12)).any()  # The gap.
    assert "SBP error" in printed
    assert pictures == 3
