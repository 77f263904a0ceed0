import numpy as np
import pytest

from ppgjax.signal.beats.apg import acceleration, periodic, vascular_type

SECONDS = np.arange(300) / 100


def repeat_last_beat(x, fs):
    return periodic(x, fs)[len(x) :]


def test_a_sines_acceleration_has_its_closed_form_whatever_the_drift():
    omega = 2 * np.pi * 2
    apg = acceleration(np.sin(omega * SECONDS) + 5e4 + 300 * SECONDS, 100.0, 0.025)
    expected = -(omega**2) * np.exp(-0.5 * (omega * 0.025) ** 2) * np.sin(omega * SECONDS)
    np.testing.assert_allclose(apg[11:-11], expected[11:-11], atol=0.003 * omega**2)
    assert np.isnan(apg).sum() == 22


def test_types_follow_the_ageing_index():
    indices = [-3.0, -1.25, -0.9, -0.6, -0.3, 2.0, np.nan]
    assert [vascular_type(index) for index in indices] == [*"ABCDEF", None]


@pytest.mark.parametrize("bpm", [52, 77, 133, 240])
def test_repeating_the_last_beat_continues_a_steady_pulse(bpm):
    x = sum(np.sin(2 * np.pi * k * bpm / 60 * SECONDS + k) / k for k in (1, 2, 3))
    assert np.mean((repeat_last_beat(x[:150], 100.0) - x[150:]) ** 2) < 0.01 * x.var()


def test_it_is_the_last_beat_that_is_repeated():
    x = (1 + SECONDS[:150] / 10) * np.sin(2 * np.pi * SECONDS[:150] / 0.8)
    np.testing.assert_allclose(repeat_last_beat(x, 100.0)[:75], x[-80:-5], atol=0.04)


@pytest.mark.parametrize("x", [np.zeros(150), np.ones(20)])
def test_without_a_period_the_level_goes_on(x):
    np.testing.assert_array_equal(repeat_last_beat(x, 100.0), x)
