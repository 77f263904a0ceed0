import numpy as np
import pytest
import pywt

from ppgjax.methods.ppg2abp.wavelets import denoise, shrink


@pytest.mark.parametrize("samples", [1000, 1251])
@pytest.mark.parametrize("hz", [0.7, 1.2, 3.0])
def test_the_pulse_stays_and_drift_and_hum_go(hz, samples):
    t = np.arange(samples) / 125
    pulse = np.sin(2 * np.pi * hz * t)
    spoilt = pulse + 50 + np.sin(2 * np.pi * 0.05 * t) + 0.05 * np.sin(2 * np.pi * 50 * t)
    assert np.abs(denoise(spoilt, 125.0, "db8", 10) - pulse)[200:-200].max() < 0.12


def test_white_noise_shrinks_by_more_than_the_highest_band_explains():
    pulse, noise = np.sin(np.arange(1250) / 15), np.random.default_rng(0).normal(0, 0.2, 1250)
    left = denoise(pulse + noise, 125.0, "db8", 10) - denoise(pulse, 125.0, "db8", 10)
    assert left.var() < 0.2 * noise.var()


def test_rows_are_independent_and_units_do_not_matter():
    x = np.random.default_rng(0).normal(size=500).cumsum()
    both = denoise(np.stack([x, 1000 * x + 7]), 125.0, "db8", 10)
    np.testing.assert_allclose(both, np.outer([1, 1000], denoise(x, 125.0, "db8", 10)), atol=1e-6)


def test_the_threshold_minimises_steins_estimate():
    band = np.random.default_rng(0).normal(size=64) * np.repeat([2, 12], [56, 8])
    sizes = np.abs(band)
    best = min([0, *sizes], key=lambda t: np.sum(np.minimum(sizes, t) ** 2) - 2 * 2**2 * np.sum(sizes <= t))
    np.testing.assert_allclose(shrink(band, np.array([2.0])), pywt.threshold(band, best, "soft"), atol=1e-12)
