import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

from ppgjax.methods.track_bp import schedules, tracker
from ppgjax.methods.track_bp.process import Kernel, reading_weights, separation

PEOPLE, WINDOWS = 12, 200


def test_the_weights_are_those_of_scikit_learns_process_on_the_earlier_readings():
    kernel, times, values = Kernel(), np.array([0.0, 300, 1500, 1560, 4000]), np.array([1.0, -2, 0.5, 3, 1])
    moments = np.array([100.0, 1530, 9000])
    readings = times[None], np.zeros((1, 5, 0))
    apart = separation(moments[None], np.zeros((1, 3, 0)), *readings)
    ours = reading_weights(kernel, separation(*readings, *readings), apart)[0] @ values
    drifts = Matern(kernel.slow_minutes, nu=0.5) + kernel.quick * Matern(kernel.quick_minutes, nu=0.5)
    peer = GaussianProcessRegressor(
        drifts + ConstantKernel(kernel.offset + kernel.likeness), alpha=kernel.noise, optimizer=None
    )
    for moment, own in zip(moments, ours, strict=True):
        earlier = times <= moment
        assert own == pytest.approx(peer.fit(times[earlier, None] / 60, values[earlier]).predict([[moment / 60]])[0])


@pytest.fixture(scope="module")
def people():
    """Each person's pressure follows one feature, with their own level and slope."""
    rng = np.random.default_rng(0)
    records, starts = np.repeat(np.arange(PEOPLE), WINDOWS), np.tile(30.0 * np.arange(WINDOWS), PEOPLE)
    waves = np.sin(
        starts[:, None] / rng.uniform(200, 600, (PEOPLE, 3))[records] + rng.uniform(0, 6, (PEOPLE, 3))[records]
    )
    features = np.stack([1.4 * waves, 1.4 * waves], axis=1)
    logs = rng.normal(0, 0.15, PEOPLE)[records] + rng.normal(0.1, 0.04, PEOPLE)[records] * features[:, 0, 0]
    return records, np.column_stack([starts, starts + 10]), features, np.outer(np.exp(logs), [120.0, 70.0])


def test_episodes_stay_in_one_recording_and_never_ask_for_a_reading(people):
    records, spans, _, _ = people
    drawn = schedules.draw(spans, records, 100, (0.2, 200.0), np.random.default_rng(0))
    for readings, references, times, moments in zip(*drawn, strict=True):
        assert len(set(records[[*readings, *references, *moments]])) == 1
        assert not set(moments) & set(readings)
        assert (spans[references, 1] <= times).all()
        assert spans[moments, 0].min() >= times[0]


def test_it_learns_the_shared_slope_and_then_a_new_persons_own(people):
    records, spans, features, pressures = people
    drawn = schedules.draw(spans, records, 100, (2.0, 60.0), np.random.default_rng(0))
    weights, errors = tracker.fit(spans[:, 0], features, pressures, drawn, records[drawn.moments[:, 0]] % 3)
    assert np.abs(errors[..., 0]).mean() < 4

    new = features[:WINDOWS]
    truth = np.outer(np.exp(0.2 * new[:, 0, 0]), [140.0, 80.0])  # Twice the usual slope.
    rows = np.arange(5, WINDOWS, 15)
    cuff = tracker.Readings(spans[rows, 1], new[rows], truth[rows])
    missed = np.abs(tracker.estimate(weights, spans[:WINDOWS, 0], new, cuff) - truth)[:, 0]
    assert np.isnan(missed[:6]).all()
    assert missed[-50:].mean() < 0.3 * missed[6:20].mean()
