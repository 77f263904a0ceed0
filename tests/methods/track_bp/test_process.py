import jax
import numpy as np
import pandas as pd
import pytest
from flax import nnx
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

from experiments import configs
from ppgjax.methods.track_bp import cuffs
from ppgjax.methods.track_bp.process import Inputs, Kernel, Process
from ppgjax.methods.track_bp.schedules import Schedules


@pytest.mark.parametrize("usual_level", [True, False])
def test_dbp_is_that_of_scikit_learns_process_on_the_known_readings(usual_level):
    ages, dbp, errors = np.array([0.0, 1, 21, 26, 30]), np.array([70.0, 60, 85, 66, 150]), np.array([5.0, 5, 25, 0, 5])
    minutes, readings = np.array([0.5, 10, 200]), np.column_stack([dbp + 40, dbp, dbp + 15])
    arrays = np.zeros((3, 2, 1)), minutes, readings, np.tile(errors, (3, 1)).T, np.zeros((5, 2, 1)), ages, ages < 30
    process, level = Process(1, rngs=nnx.Rngs(0)), np.log(75)
    process.level[...] = np.array([np.log(40), level, 0.3], np.float32)
    ours = jax.jit(lambda inputs: process(inputs, usual_level)[0])(Inputs(*(x[None] for x in arrays)))

    kernel = Kernel()
    drifts = Matern(kernel.slow_minutes, nu=0.5) + kernel.quick * Matern(kernel.quick_minutes, nu=0.5)
    offset = ConstantKernel(kernel.offset + kernel.likeness if usual_level else 1e6)
    noise = kernel.noise + kernel.cuff * (errors[:4] / 10) ** 2
    peer = GaussianProcessRegressor(drifts + offset, alpha=noise, optimizer=None)
    theirs = peer.fit(-ages[:4, None], np.log(dbp[:4]) - level).predict(minutes[:, None])
    np.testing.assert_allclose(ours[0, :, 1], np.exp(level + theirs), rtol=1e-4)


def test_a_simulated_cuff_has_its_error_a_bias_for_each_person_and_rare_wild_readings():
    true = np.broadcast_to([130.0, 70, 90], (2000, 20, 3))
    errors = (cuffs.simulate(true, np.full(2000, 5.0), np.random.default_rng(0)) - true)[..., 0]
    assert np.median(np.abs(errors)) / 0.6745 == pytest.approx(5, rel=0.04)
    assert np.mean(errors[:, :10].mean(axis=1) * errors[:, 10:].mean(axis=1)) ** 0.5 == pytest.approx(3, rel=0.1)
    assert 0.001 < np.mean(np.abs(errors) > 30) < 0.01
    assert (cuffs.simulate(true, np.zeros(2000), np.random.default_rng(0)) == true).all()


@pytest.mark.parametrize("readings", ["line", "cuff"])
def test_a_schedule_stays_in_one_recording_and_asks_only_for_windows_after_its_readings(readings):
    records, starts = np.repeat(np.arange(4), 200), np.tile(30.0 * np.arange(200), 4)
    table = pd.DataFrame({"subject": records, "record": records, "start": starts, "end": starts + 10, "from_line": 1})
    table = table.assign(sbp=120.0, dbp=80.0, map=93.0, cuff_sbp=130.0, cuff_dbp=70.0, cuff_map=np.nan)
    table["cuff_time"] = table.end.where(starts % 300 == 0)
    settings = configs.get("track_bp:cpu").tracking
    settings.readings = readings
    features = np.stack([records, starts], axis=1)[:, :, None]
    drawn = Schedules(table, features, settings, 300, np.random.default_rng(0)).inputs(np.arange(300))
    (own, later), (theirs, earlier) = (np.moveaxis(drawn[name][..., 0], 2, 0) for name in ("windows", "pulses"))
    assert (np.hstack([own, theirs]) == own[:, :1]).all()
    assert (later.min(axis=1) > earlier.max(axis=1)).all()
    assert (np.diff(drawn["ages"])[drawn["known"][:, 1:]] > 0).all()
    assert set(drawn["known"].sum(axis=1)) >= {1, 2, settings.kept_readings}
    assert (drawn["readings"] == [130, 70, 90]).all() == (readings == "cuff")
