import numpy as np
import pytest

from ppgjax.data.simulator import simulate
from ppgjax.signal.arterial import delay


@pytest.mark.parametrize("samples", [0, 35, 120])
def test_episodes_agree_on_a_delay_even_if_it_is_longer_than_a_beat(samples):
    pressures = [simulate(0, subject, 10.0).signals["abp"] for subject in range(12)]
    lags = [delay.lag(abp[: 1250 - samples], abp[samples:], 125.0, 1.2) for abp in pressures]
    assert delay.consensus(np.array(lags)) == pytest.approx(samples / 125, abs=0.01)


def test_a_periodic_signal_is_continued_exactly():
    x = np.tile(np.random.default_rng(0).normal(size=90), 12) + 0.01 * np.arange(1080)
    np.testing.assert_allclose(delay.continued(x[:930], 125.0, 150), x)


@pytest.mark.parametrize("length", [1, 151, 152, 200])
def test_short_stretches_are_continued_too(length):
    assert delay.continued(np.ones(length), 125.0, 150).tolist() == [1] * (length + 150)


@pytest.mark.parametrize("samples", [0, 35, 120])
def test_a_records_delay_survives_dead_and_noisy_episodes(samples):
    wave = simulate(0, 3, 61.0).signals["abp"]
    ppg, abp = wave[:7500].reshape(6, -1), wave[samples : samples + 7500].reshape(6, -1).copy()
    abp[1], abp[2] = 0.0, np.random.default_rng(0).normal(0, 300, 1250)
    assert delay.common_lag(ppg, abp, 125.0, 1.2) == samples / 125


def test_an_exactly_regular_rhythm_gets_the_shortest_delay():
    wave = np.sin(np.pi * np.arange(1300) / 60) ** 6
    assert delay.common_lag(wave[None, :1250], wave[None, 20:1270], 125.0, 1.2) == 20 / 125


@pytest.mark.parametrize("samples", [0, 150])
def test_a_periodic_signal_is_delayed_exactly(samples):
    x = np.tile(np.random.default_rng(0).normal(size=90), 12)
    np.testing.assert_allclose(delay.delayed(x, 125.0, samples), np.roll(x, samples))
