import numpy as np
import pytest

from experiments import configs
from ppgjax.config.declarations import complete
from ppgjax.data.simulator import simulate
from ppgjax.methods.track_bp.measuring import Meter
from ppgjax.signal.filters import resample
from ppgjax.signal.quality import heart_rate

PPG = simulate(0, 1, 60.0).signals["ppg"]
SETTINGS = complete(configs.get("track_bp:cpu")).task


def measure(ppg, fs=125.0):
    size = int(10 * fs)
    windows = ppg[: len(ppg) // size * size].reshape(-1, size)
    return Meter(SETTINGS, fs, with_beats=True).measure(10.0 * np.arange(len(windows)), {"ppg": windows})


def test_the_first_feature_is_the_length_of_a_beat():
    assert 60 / np.exp(measure(PPG).features[:, 0]) == pytest.approx(heart_rate(PPG, 125.0), rel=0.05)


def test_gain_offset_and_polarity_change_nothing():
    assert measure(7 - 0.01 * PPG).features == pytest.approx(measure(PPG).features, abs=1e-6)


def test_a_monitor_that_rescales_leaves_no_trend():
    rescaled = np.where(np.arange(len(PPG)) < 3750, PPG, 2 * PPG)
    assert measure(rescaled).features == pytest.approx(measure(PPG).features, abs=0.05)


def test_a_sensor_that_is_turned_over_in_a_gap_is_upright_again_at_once():
    paused = np.where(np.arange(len(PPG)) // 1250 == 3, np.nan, PPG)
    turned = np.where(np.arange(len(PPG)) < 4000, paused, -paused)
    np.testing.assert_allclose(measure(turned).features, measure(paused).features, atol=1e-9)


@pytest.mark.parametrize("fs", [50.0, 124.9, 500.0])
def test_the_sampling_rate_matters_less_than_the_person(fs):
    own, other = measure(PPG).features, measure(simulate(0, 2, 60.0).signals["ppg"]).features
    assert np.abs(measure(resample(PPG, 125.0, fs), fs).features - own).mean() < 0.15 * np.abs(other - own).mean()


def test_bad_windows_are_named():
    windows = np.tile(PPG[:1250], (5, 1))
    windows[0, 100], windows[1, 300:600] = np.nan, 1500
    windows[2] = np.minimum(windows[2], np.median(PPG))
    windows[3] = np.random.default_rng(0).normal(1500, 100, 1250)
    assert measure(windows.ravel()).quality.tolist() == ["gap", "flat", "clipped", "pulseless", "ok"]
