import copy
import io

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from ppgjax import InputError
from ppgjax.cli import main
from ppgjax.config import frozen
from ppgjax.data.simulator import simulate
from ppgjax.models import attribution
from ppgjax.runs import explaining
from ppgjax.runs.method import make_task
from ppgjax.runs.run import load_estimator

pytestmark = pytest.mark.filterwarnings("ignore:this run")
RECORDING = simulate(7, 0, 8.0)
KNOWN = slice(10, 14)


def backwards_strip(x):
    """A user's encoding with no gradient, in which column j shows sample n - 1 - j."""
    return jnp.round(8 * x[:, None, ::-1] + 0.25).repeat(4, axis=1)


@pytest.fixture(scope="module")
def estimator(tiny_run):
    return load_estimator(tiny_run.folder)


def reading_only(estimator, encoding, pixels):
    """The run with another encoding, and a network that reads only some pixels of the PPG's image."""
    changed = copy.copy(estimator)
    changed.task = make_task(frozen(estimator.config, {"task.encoding": encoding}))
    changed.network = lambda: lambda x, key: [jnp.square(x[:, *pixels, 0]).mean(axis=(1, 2))[:, None]] * 2
    return changed


@pytest.mark.parametrize(
    ("encoding", "pixels"),
    [
        ("graph", (KNOWN, KNOWN)),
        ("gaf", (KNOWN, KNOWN)),
        (f"{__name__}:backwards_strip", (slice(None), slice(32 - KNOWN.stop, 32 - KNOWN.start))),
    ],
    ids=["graph", "gaf", "own"],
)
def test_it_finds_the_samples_that_the_answer_depends_on(estimator, encoding, pixels):
    found = explaining.explain(reading_only(estimator, encoding, pixels), RECORDING)
    assert np.flatnonzero(found.by_sample.ppg).tolist() == list(range(32))[KNOWN]
    assert not found.by_sample.ecg.any()
    assert found.by_sample.ppg.sum() == pytest.approx(found.estimate - found.of_blank, rel=0.02)


def test_attributions_match_their_closed_form():
    x = np.array([2.0, 3.0, -1.0])
    found, answer, of_blank = attribution.integrated_gradients(lambda x: x[:, 0] * x[:, 1] + x[:, 2] ** 3, x, 0 * x)
    np.testing.assert_allclose([*found, answer, of_blank], [3, 3, -1, 5, 0], atol=0.02)


def test_a_spectrums_column_goes_to_its_own_stretch_of_time():
    image = np.zeros((5, 4, 3))
    image[2, 1] = 1.0  # With a tenth cut from each end, column 1 of 4 shows samples 30 to 49 of 100.
    expected = np.where((np.arange(100) >= 30) & (np.arange(100) < 50), 3 / 20, 0)
    np.testing.assert_allclose(attribution.from_columns(image, 100, 0.1), expected, atol=1e-9)


def test_the_command_explains_the_prediction_and_random_weights_change_that(estimator, tiny_run, tmp_path, capsys):
    np.savez(tmp_path / "pulse.npz", fs=RECORDING.fs, **RECORDING.signals)
    words = [str(tiny_run.folder), str(tmp_path / "pulse.npz"), "--out", str(tmp_path / "why.png")]
    assert main(["explain", *words, "--target", "dbp", "--start", "1.28"]) == 0
    out, err = capsys.readouterr()
    trained, row = pd.read_csv(io.StringIO(out)), tiny_run.predict(RECORDING).iloc[1]
    assert trained.time[0] == row.start
    assert f"DBP is {row.dbp:.4g} mmHg" in err
    assert (tmp_path / "why.png").read_bytes().startswith(b"\x89PNG")

    shuffled, rng = copy.copy(estimator), np.random.default_rng(0)
    params = jax.tree.map(lambda x: jnp.asarray(rng.permuted(np.asarray(x))), estimator.weights["params"])
    shuffled.weights = estimator.weights | {"params": params}
    random = explaining.explain(shuffled, RECORDING, "dbp", 1.28).by_sample
    assert abs(random.ppg.corr(trained.ppg_attribution)) < 0.7


@pytest.mark.parametrize(
    ("options", "words"), [({"target": "age"}, "choose from sbp, dbp"), ({"start": 60.0}, "last usable window ends")]
)
def test_a_wrong_option_is_named(estimator, options, words):
    with pytest.raises(InputError, match=words):
        explaining.explain(estimator, RECORDING, **options)


@pytest.mark.parametrize(("task", "words"), [("features_bp", "feature importances"), ("ppg2abp", "give a run of")])
def test_other_methods_are_refused(task, words):
    with pytest.raises(InputError, match=words):
        explaining.explainer_of(task)
