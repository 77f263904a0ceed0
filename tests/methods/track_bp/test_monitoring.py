import numpy as np
import pytest

from ppgjax.data.simulator import simulate
from ppgjax.methods.track_bp.monitoring import monitor
from ppgjax.signal.filters import resample
from ppgjax.signal.quality import heart_rate

PPG = simulate(0, 1, 40.0).signals["ppg"]


def features(ppg, fs=125.0):
    return np.array([pulse.features for pulse in monitor(np.array_split(ppg, round(len(ppg) / fs / 10)), fs)])


def test_the_first_feature_is_the_length_of_a_beat():
    assert 60 / np.exp(features(PPG)[:, 0]) == pytest.approx(heart_rate(PPG, 125.0), rel=0.05)


def test_gain_offset_and_polarity_change_nothing():
    assert features(7 - 0.01 * PPG) == pytest.approx(features(PPG), abs=1e-6)


@pytest.mark.parametrize("fs", [50.0, 124.9, 500.0])
def test_the_sampling_rate_matters_less_than_the_person(fs):
    own, other = features(PPG), features(simulate(0, 2, 40.0).signals["ppg"])
    assert np.abs(features(resample(PPG, 125.0, fs), fs) - own).mean() < 0.15 * np.abs(other - own).mean()


def test_bad_windows_are_named():
    windows = np.tile(PPG[:1250], (5, 1))
    windows[0, 100], windows[1, 300:600] = np.nan, 1500
    windows[2] = np.minimum(windows[2], np.median(PPG))
    windows[3] = np.random.default_rng(0).normal(1500, 100, 1250)
    assert [pulse.quality for pulse in monitor(windows, 125.0)] == ["gap", "flat", "clipped", "pulseless", "ok"]
