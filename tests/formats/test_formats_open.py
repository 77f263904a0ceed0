"""Whatever a released version stored must open, and give the same numbers."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ppgjax
from ppgjax.runs import profiles
from ppgjax.runs.comparing import comparison
from ppgjax.runs.store import run_folder
from ppgjax.runs.store.files import INDEX_FORMAT

pytestmark = pytest.mark.filterwarnings("ignore:this run|calibrated estimates")

FIXTURES = sorted(Path(__file__).parent.glob("*.zip"))
NETWORK = "repeats/seed-0"


@pytest.fixture(params=FIXTURES, ids=lambda file: file.stem)
def stored(request, tmp_path):
    shutil.unpack_archive(request.param, tmp_path)
    return tmp_path


def test_the_current_formats_have_a_fixture():
    current = f"run-{run_folder.FORMAT}_repeats-{INDEX_FORMAT}_profile-{profiles.FORMAT}"
    assert current in [file.stem for file in FIXTURES]


@pytest.mark.parametrize(
    ("run", "profile", "answer"),
    [(NETWORK, "", "network"), (NETWORK, "profile.json", "calibrated"), ("fitted", "", "fitted")],
)
def test_it_predicts_the_same(stored, run, profile, answer):
    profile = ppgjax.Profile.load(stored / profile) if profile else None
    table = ppgjax.load(stored / run).predict(ppgjax.read(stored / "recording.npz"), profile)
    expected = pd.read_csv(stored / f"{answer}.csv").select_dtypes("number")
    assert expected.sbp.notna().all()
    np.testing.assert_allclose(table[list(expected)], expected, atol=0.01)


def test_it_scores_and_compares_the_same(stored):
    rows = comparison.collect([stored / "repeats"]).set_index("target")
    assert ppgjax.evaluate(stored / NETWORK)["test"]["sbp"]["mae"] == pytest.approx(rows.mae["sbp"], abs=0.01)


def test_its_training_goes_on(stored):
    run = ppgjax.load(stored / NETWORK)
    before, run.config.train.epochs = run.metrics["training"]["history"], 3
    assert ppgjax.train(run.config, run.folder).metrics["training"]["history"][:-1] == before
