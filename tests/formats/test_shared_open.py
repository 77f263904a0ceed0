"""A shared model of any released format must open, and give the numbers of the run that it was made from."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ppgjax
from ppgjax.runs.store import shared_folder

pytestmark = pytest.mark.filterwarnings("ignore:this run|calibrated estimates")

FIXTURES = sorted(Path(__file__).parent.glob("shared/*.zip"))


def test_the_current_format_has_a_fixture():
    assert f"shared-{shared_folder.FORMAT}" in [file.stem for file in FIXTURES]


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda file: file.stem)
@pytest.mark.parametrize("model", ["network", "fitted"])
def test_it_predicts_the_same(fixture, model, tmp_path):
    shutil.unpack_archive(fixture, tmp_path)
    profile = ppgjax.Profile.load(tmp_path / "profile.json") if model == "network" else None
    table = ppgjax.load(tmp_path / model).predict(ppgjax.read(tmp_path / "recording.npz"), profile)
    expected = pd.read_csv(tmp_path / f"{model}.csv").select_dtypes("number")
    assert expected.sbp.notna().all()
    np.testing.assert_allclose(table[list(expected)], expected, atol=0.01)
