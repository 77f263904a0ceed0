"""A released version's trackers, as run folders and as shared models, must open and give the same estimates."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ppgjax

pytestmark = pytest.mark.filterwarnings("ignore:this run|estimates run to")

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
