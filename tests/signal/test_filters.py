import numpy as np
import pytest
import scipy.signal

from ppgjax.signal.filters import bandpass, lowpass, resample


def tone(hz, fs, seconds=20):
    return np.sin(2 * np.pi * hz * np.arange(round(seconds * fs)) / fs)


@pytest.mark.parametrize("fs", [25.0, 54.75, 116.99, 250.0, 1000.0])
def test_resampling_keeps_a_pulse_on_a_large_offset(fs):
    resampled = resample(1e6 + tone(1.3, fs), fs, 125.0)
    np.testing.assert_allclose(resampled[:2490] - 1e6, tone(1.3, 125)[:2490], atol=0.01)


@pytest.mark.parametrize("fs", [1000.0, 999.56, 4999.3])
def test_resampling_does_not_alias(fs):
    assert np.abs(resample(tone(120, fs), fs, 125.0)[50:-50]).max() < 0.01


@pytest.mark.parametrize("fs", [124.945, 62.4725, 249.89, 125.01, 29.97003, 100 * np.pi])
def test_time_does_not_drift_at_an_odd_rate(fs):
    """A resampled clock shows the time of each new sample. Its error is scaled from ten minutes to a week."""
    clock = resample(np.arange(round(600 * fs)) / fs, fs, 125.0)
    assert 0 <= round(600 * fs) / fs - len(clock) / 125 < 1 / 125
    drift, _ = np.polyfit(np.arange(len(clock)) / 125, clock - np.arange(len(clock)) / 125, 1)
    assert abs(drift) * 7 * 86400 < 1 / 125
    np.testing.assert_allclose(
        resample(tone(5, fs, 600), fs, 125.0)[-999:-99], tone(5, 125, 601)[: len(clock)][-999:-99], atol=0.01
    )


@pytest.mark.parametrize("length", [1, 2, 5])
def test_the_shortest_stretches_are_resampled_at_an_odd_rate(length):
    np.testing.assert_allclose(resample(np.full(length, 7.0), 124.945, 125.0), np.full(length, 7.0))


@pytest.mark.parametrize(("fs", "up", "down"), [(50.0, 5, 2), (500.0, 1, 4), (128.0, 125, 128), (54.75, 500, 219)])
def test_an_exact_ratio_is_one_polyphase_filter(fs, up, down):
    x = tone(1.3, fs)
    expected = scipy.signal.resample_poly(x - x.mean(), up, down, padtype="antireflect") + x.mean()
    np.testing.assert_array_equal(resample(x, fs, 125.0), expected)


def test_bandpass_has_no_delay_and_keeps_gaps():
    x = 5 + tone(2, 125, 40) + tone(40, 125, 40)
    x[3000:3010] = np.nan
    filtered = bandpass(x, 125.0, 0.4, 8.0)
    np.testing.assert_array_equal(np.isnan(filtered), np.isnan(x))
    np.testing.assert_allclose(filtered[800:2200], tone(2, 125)[800:2200], atol=0.02)


@pytest.mark.parametrize(
    ("function", "settings"), [(resample, (100.0,)), (resample, (124.945,)), (lowpass, (8.0,)), (bandpass, (0.5, 8.0))]
)
def test_each_row_of_a_batch_is_filtered_as_if_alone(function, settings):
    rows = np.random.default_rng(0).normal(size=(3, 200)).cumsum(axis=1)
    np.testing.assert_array_equal(function(rows, 125.0, *settings), [function(x, 125.0, *settings) for x in rows])
