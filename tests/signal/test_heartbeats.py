import numpy as np
import pytest
import scipy.signal
import wfdb
import wfdb.processing
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from benchmarks.beat_reference import Reference, counts, disputed
from ppgjax.data.simulator import Person, record
from ppgjax.signal import camera, find_beats, quality
from ppgjax.signal.faults import mend
from ppgjax.signal.features import measure
from ppgjax.signal.filters import resample
from ppgjax.signal.heartbeats import follow

FS = 125.0
T = np.arange(5000) / FS
PULSE = record(Person(40.0, "F", 120.0, 80.0, heart_rate=77.0), 40.0, np.random.default_rng(0)).signals["ppg"]
PULSE = (PULSE - PULSE.mean()) / np.ptp(PULSE[:400])
FAULTS_S = np.array([3.1, 9.45, 14.2, 22.8, 29.33, 35.0])


def bumps(t, width, period):
    return np.sin(np.pi * np.clip((t - 0.3) % period / width, 0, 1)) ** 2


def stretched(bpm):
    phase = T[:, None] * bpm / 60 - np.arange(-1, bpm)[None]
    return (np.exp(-0.5 * (phase / 0.085) ** 2) + 0.5 * np.exp(-0.5 * ((phase - 0.4) / 0.065) ** 2)).sum(axis=1)


def test_a_clean_pulse_is_left_as_it_is():
    found = follow(PULSE, FS)
    np.testing.assert_array_equal(found.ppg, PULSE)
    np.testing.assert_array_equal(found.beats, find_beats(PULSE, FS))
    assert not found.doubtful.any()
    assert found.rate == measure(PULSE, FS, vetted=True).features["heart_rate"] == quality.heart_rate(PULSE, FS)


@pytest.mark.parametrize("fs", [25.0, 125.0, 500.0])
@pytest.mark.parametrize(("width", "height", "period"), [(0.04, 6, 2), (0.08, -12, 1.3), (0.15, 10, 3)])
def test_a_regular_glitch_changes_neither_rate_nor_direction(fs, width, height, period):
    x = resample(PULSE, FS, fs)
    x = x + height * bumps(np.arange(len(x)) / fs, width, period)
    assert follow(x, fs).rate == pytest.approx(77, abs=2)
    assert quality.orientation(x, fs) == 1


def test_regular_knocks_get_no_rate():
    found = follow(PULSE + 8 * bumps(T, 0.3, 2.2), FS)
    assert np.isnan(found.rate)
    assert found.doubtful.all()


@pytest.mark.parametrize("height", [-1, 0.5, 4])
@pytest.mark.parametrize("length", [0.03, np.inf], ids=["spikes", "steps"])
def test_faults_mark_their_beats_and_leave_the_variability(height, length):
    since = T[:, None] - FAULTS_S[None]
    x = PULSE + height * ((since >= 0) & (since < length)).sum(axis=1)
    found = follow(x, FS)
    assert found.doubtful[np.searchsorted(found.beats[:, 0], FAULTS_S * FS, "right") - 1].all()
    assert found.doubtful.sum() <= 2 * len(FAULTS_S)
    faulty, clean = (measure(y, FS, vetted=True).features["rmssd"] for y in (x, PULSE))
    assert faulty == pytest.approx(clean, rel=0.1)


def test_mending_closes_a_step_and_leaves_a_gap():
    x = PULSE + 3 * (T > 20)
    x[1000:1100] = np.nan
    mended, faulty = mend(x, FS)
    np.testing.assert_allclose(mended, np.where(np.isnan(x), np.nan, PULSE), atol=0.2)
    assert 0 < faulty.sum() < 20


@pytest.mark.parametrize("seed", range(3))
def test_an_irregular_rhythm_with_faint_early_beats_is_counted(seed):
    intervals = np.random.default_rng(seed).uniform(0.3, 0.8, 90)
    since = np.clip(T[:, None] - intervals.cumsum()[None], 0, None) / 0.07
    x = (since**2 * np.exp(-since) * intervals[None] ** 1.5).sum(axis=1)
    assert follow(x, FS).rate == pytest.approx(60 / intervals[intervals.cumsum() < 40].mean(), rel=0.06)


@pytest.mark.parametrize("bpm", [20, 24, 28, 36, 45, 230, 260, 285, 350])
def test_an_extreme_rate_is_right_or_out_of_range(bpm):
    assert follow(stretched(bpm), FS).rate == pytest.approx(bpm if 25 < bpm < 270 else np.nan, rel=0.03, nan_ok=True)


@pytest.mark.parametrize("bpm", [45, 55, 75])
@pytest.mark.parametrize(("second", "lag", "third"), [(0.22, 2.9, 0.1), (0.5, 3.3, 0.0), (0.2, 0.0, 0.2)])
def test_a_camera_pulse_that_rises_in_two_steps_has_one_beat_for_both(bpm, second, lag, third):
    phase = 2 * np.pi * bpm / 60 * np.arange(300) / 30
    blood = np.sin(phase) + second * np.sin(2 * phase + lag) - third * np.sin(3 * phase)
    skin = 150 * (1 - 0.004 * blood[:, None] + np.random.default_rng(bpm).normal(0, 1e-4, (300, 3)))
    found = follow(camera.pulse(skin, 30.0, "green"), 30.0)
    assert found.rate == pytest.approx(bpm, abs=1.5)
    assert bpm / 6 - 2.5 < len(found.beats) < bpm / 6


def test_an_early_beat_after_every_other_is_no_step():
    x = bumps(T, 0.35, 1.4) + 0.8 * bumps(T - 0.5, 0.35, 1.4)
    assert follow(x, FS).rate == pytest.approx(120 / 1.4, rel=0.03)


@pytest.mark.parametrize("hz", [2, 3, 5])
def test_smooth_and_lopsided_noise_is_no_pulse(hz):
    noise = scipy.signal.sosfiltfilt(
        scipy.signal.butter(2, hz, fs=FS, output="sos"), np.random.default_rng(hz).normal(size=9500)
    )[1000:-1000]
    x = np.exp(0.6 * noise / noise.std())
    found = follow(x, FS)
    assert np.isnan(found.rate)
    assert not len(found.beats)
    assert quality.flags(x, FS, 250 * (np.arange(30)[:, None] + np.array([[0, 1]]))).count("ok") <= 3


@given(arrays(np.float64, st.integers(0, 600), elements=st.floats(-1e6, 1e6) | st.just(np.nan)), st.floats(10, 200))
def test_any_signal_keeps_its_gaps_and_gives_ordered_beats(x, fs):
    found = follow(x, fs)
    np.testing.assert_array_equal(np.isnan(found.ppg), np.isnan(x))
    assert (np.diff(np.concatenate([[0], found.beats.ravel(), [len(x)]])) >= 0).all()


@pytest.mark.parametrize("name", ["a226s", "b515l", "t406s"])
def test_beats_are_those_of_the_ecg(real_data, name):
    signals = wfdb.rdrecord(real_data / "cinc2015" / name, sampto=22_500).p_signal.T
    ppg = signals[2]
    leads = [wfdb.processing.xqrs_detect(np.nan_to_num(lead), 250, verbose=False) / 250 for lead in signals[:2]]
    windows = np.setdiff1d(np.arange(1, 8), disputed(*leads) // 10)
    scored = counts(follow(ppg, 250.0).beats[:, 1] / 250, Reference(name, "", ppg, 250.0, leads[0], windows))
    assert scored["true"] >= 20
    assert scored["missed"] + scored["false"] <= 0.05 * scored["true"]
