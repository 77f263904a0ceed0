"""A released version's trackers, as run folders and as shared models, must open and give the same estimates."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ppgjax
from ppgjax.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:this run")

HERE = Path(__file__).parent


@pytest.fixture(scope="module", params=sorted(HERE.glob("trackers/*.zip")), ids=lambda file: file.stem)
def stored(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("trackers")
    shutil.unpack_archive(request.param, folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(HERE)
        yield folder


@pytest.mark.parametrize("name", ["shape", "graph", "shared_shape", "shared_graph"])
def test_it_predicts_the_same(stored, name):
    run = ppgjax.load(stored / name, trust_code=True)
    table = run.predict(ppgjax.read(stored / "recording.npz"), cuff=stored / "cuff.csv")
    expected = pd.read_csv(stored / f"{name.removeprefix('shared_')}.csv").select_dtypes("number")
    assert expected.sbp.notna().sum() > 10
    np.testing.assert_allclose(table[list(expected)], expected, atol=0.01)


def test_its_report_is_drawn_again_with_the_same_scores(stored, tmp_path):
    assert main(["report", str(stored / "shape"), "--out", str(tmp_path)]) == 0
    sbp = json.loads((stored / "shape" / "metrics.json").read_text())["tracking"]["schedules"]["5"]["sbp"]
    page = (tmp_path / "report.html").read_text()
    assert re.search(rf"Every 5 minutes, no cuff error</th>\s*<td>{sbp['model']['mae']:.2f} / ", page)
    assert "with a reading every 1 minute" in page
