import numpy as np
import pandas as pd
import pytest
from ml_collections import ConfigDict

import ppgjax
from ppgjax.data.simulator import simulate
from ppgjax.runs.estimators.postprocessing import slopes
from ppgjax.runs.store.run_folder import Manifest
from ppgjax.training import checkpoints, loop

pytestmark = pytest.mark.filterwarnings("ignore:this run|calibrated estimates")


@pytest.mark.parametrize("share", [0.0, 0.3, 1.0])
def test_the_slope_is_the_share_of_an_estimate_that_is_true(share):
    rng = np.random.default_rng(0)
    estimates, noise = (pd.Series(x) for x in rng.normal(size=(2, 4000)))
    slope, without_own = slopes(estimates, share * estimates + noise, pd.Series(np.arange(4000) // 4), 0.5, 5)
    assert [slope, without_own.mean()] == pytest.approx([share] * 2, abs=0.04)


def test_a_run_keeps_the_mean_of_its_last_steps_and_shrinks_what_it_scores_and_predicts(tiny, tmp_path, monkeypatch):
    seen, averaged = [], loop.averaged
    name = "heads.0.layers.1.bias"
    monkeypatch.setattr(loop, "averaged", lambda *x: seen.append(float(x[1]["params"][name][0])) or averaged(*x))
    run = ppgjax.train(
        tiny(
            train__average=0.75,
            train__shrink=True,
            train__shrink_subjects=500.0,
            train__learning_rate=0.03,
            data__validation=0.35,
        ),
        tmp_path,
    )
    training = run.metrics["training"]
    assert len(seen) == np.ceil(0.75 * 2 * training["examples_per_epoch"] / 16)
    assert checkpoints.restore_best(tmp_path / "checkpoints")["params"][name][0] == pytest.approx(
        np.mean(seen), rel=1e-4
    )

    scored = pd.read_csv(tmp_path / "predictions.csv").groupby("subject").first().reset_index().iloc[0]
    person, to = simulate(0, int(scored.subject[3:]), 4.0), ConfigDict(Manifest.load(run.folder).fitted).shrinkage.sbp
    row = (table := run.predict(person)).index[table.start == scored.start][0]
    target = run._estimator.manifest.targets[0]
    raw = float(run.network(run.inputs(person)[[row]])[0][0, 0]) * target.scale + target.mean
    assert 0 <= to.slope < 1
    assert [table.sbp[row], scored.sbp_pred] == pytest.approx([to.centre + to.slope * (raw - to.centre)] * 2, abs=0.01)

    calibrated = run.predict(person, run.calibrate([ppgjax.Reading(person, 120, 80)])).dropna().iloc[0]
    width = run.metrics["calibrated_intervals"]["offset"]["sbp"]["half_width"]
    assert calibrated.sbp_high - calibrated.sbp == pytest.approx(width, abs=0.001)
    assert width < run.metrics["intervals"]["sbp"]["half_width"]
