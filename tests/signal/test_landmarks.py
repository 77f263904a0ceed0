import numpy as np
import pandas as pd
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.landmarks import agreement, marked_beats, read_marks, recordings
from ppgjax.signal.beats.contour import SMOOTHING_S
from ppgjax.signal.beats.detector import find_beats
from ppgjax.signal.beats.landmarks import COLUMNS, TIMES, find_landmarks

PERIOD = 0.9
# The height, centre and width of the forward, reflected and dicrotic waves.
YOUNG = [(1.0, 0.25, 0.055), (0.55, 0.39, 0.06), (0.45, 0.6, 0.075)]
SINGLE = [(1.0, 0.3, 0.08)]


def bells(t, waves, blur=0.0):
    """A train of Gaussians. Blurring one with a Gaussian only widens it, so the smoothed pulse has a closed form."""
    since = t[:, None] % PERIOD + PERIOD * np.array([-1, 0, 1])
    widened = [
        (height * width / np.hypot(width, blur), centre, np.hypot(width, blur)) for height, centre, width in waves
    ]
    return sum(height * np.exp(-0.5 * ((since - centre) / width) ** 2).sum(axis=1) for height, centre, width in widened)


def sampled(waves, fs, seconds=6.0):
    return bells(np.arange(round(seconds * fs)) / fs, waves)


@pytest.fixture(scope="module")
def exact():
    """The turning points of YOUNG in their order, on a 0.1 ms grid, and the APG's height at its own."""
    t = np.arange(0.1, 0.75, 1e-4)
    curve, times, heights = bells(t, YOUNG, SMOOTHING_S), {}, {}
    for names in (["peak", "notch", "diastolic_peak"], ["u"], list("abcde")):
        turns = np.sort(np.concatenate([scipy.signal.argrelmax(curve)[0], scipy.signal.argrelmin(curve)[0]]))
        times |= dict(zip(names, t[turns], strict=False))
        heights = dict(zip(names, curve[turns], strict=False))
        curve = np.diff(curve, prepend=2 * curve[0] - curve[1])
    return pd.Series(times), pd.Series(heights)


@pytest.mark.parametrize("fs", [25.0, 54.75, 125.0, 1000.0])
def test_times_and_ratios_are_those_of_the_closed_form(exact, fs):
    times, heights = exact
    beats = find_landmarks(sampled(YOUNG, fs), fs)
    assert len(beats) == 6
    assert (beats[times.index] % PERIOD - times).abs().to_numpy().max() < 0.004
    b, c, d, e = heights[list("bcde")] / heights.a
    # The closed form leaves out the 12 Hz low-pass, which takes a twentieth off the sharpest waves.
    np.testing.assert_allclose(beats[["b_a", "c_a", "d_a", "e_a"]], np.tile([b, c, d, e], (6, 1)), rtol=0.07)
    np.testing.assert_allclose(beats.ageing_index, b - c - d - e, rtol=0.07)


def test_a_sine_has_its_onset_peak_and_slopes_and_nothing_dicrotic():
    beats = find_landmarks(-np.cos(2 * np.pi * (np.arange(500) / 100 - 0.503)), 100.0)
    np.testing.assert_allclose(beats[["u", "peak", "v"]] % 1, np.tile([0.753, 0.003, 0.253], (4, 1)), atol=1e-3)
    # So slow an upstroke keeps the detector's onset, which is rough near an edge.
    assert (np.abs(beats.onset % 1 - 0.503) < [0.04, 0.004, 0.004, 0.004]).all()
    assert beats[["notch", "diastolic_peak", "w", "c", "d", "e", "ageing_index"]].isna().all(axis=None)


@pytest.mark.parametrize("noise", [0, 0.005])
def test_a_single_wave_has_no_notch_and_no_diastolic_peak(noise):
    x = sampled(SINGLE, 125.0, 20)
    beats = find_landmarks(x + np.random.default_rng(0).normal(0, noise, len(x)), 125.0)
    assert beats[["onset", "peak", "a", "b"]].notna().all(axis=None)
    assert beats[["notch", "diastolic_peak", "c", "d"]].isna().all(axis=None)


def test_a_bend_is_a_notch_without_a_diastolic_peak():
    beats = find_landmarks(sampled([(1.0, 0.27, 0.07), (0.6, 0.39, 0.06), (0.3, 0.54, 0.11)], 125.0), 125.0)
    assert (beats.notch % PERIOD).between(0.46, 0.56).all()
    assert beats.diastolic_peak.isna().all()


def test_waves_that_noise_could_have_made_are_missing():
    x = np.sin(2 * np.pi * np.arange(7500) / 125) + np.random.default_rng(0).normal(0, 0.1, 7500)
    beats = find_landmarks(x, 125.0)
    assert len(beats) >= 45
    assert beats.e.count() <= 6


@pytest.mark.parametrize("bpm", [30, 120, 180, 240])
def test_peaks_stay_in_place_at_extreme_rates(exact, bpm):
    speed = bpm / 60 * PERIOD
    beats = find_landmarks(bells(np.arange(-0.1, 5.9, speed / 250), YOUNG), 250.0)
    np.testing.assert_allclose(beats.peak * speed - 0.1, exact[0].peak + PERIOD * np.arange(6), atol=0.015)


def test_gain_offset_and_drift_change_nothing():
    x = sampled(YOUNG, 125.0, 12)
    plain, changed = find_landmarks(x, 125.0), find_landmarks(5e4 + 300 * x + 0.5 * np.arange(len(x)), 125.0)
    pd.testing.assert_frame_equal(plain[1:-1], changed[1:-1], atol=0.005)


def test_times_after_a_gap_count_from_the_first_sample():
    x = sampled(YOUNG, 125.0, 12)
    whole = find_landmarks(x, 125.0)
    x[600:700] = np.nan
    expected = whole[(whole.end < 4.8) | (whole.onset > 5.6)].reset_index(drop=True)
    pd.testing.assert_frame_equal(find_landmarks(x, 125.0)[list(TIMES)], expected[list(TIMES)], atol=0.005)


def test_no_beats_give_an_empty_table_with_every_column():
    beats = find_landmarks(np.zeros(500), 125.0)
    assert beats.shape == (0, len(COLUMNS))


def assert_in_order(beats):
    assert beats[["onset", "peak", "end"]].notna().all(axis=None)
    for names in ("onset u peak notch diastolic_peak end", "onset a u b c d e end", "peak v e w end"):
        times = beats[names.split()]
        assert not (times < times.cummax(axis=1)).any(axis=None), names


@given(st.integers(0, 1000), st.floats(25, 250), st.floats(0.45, 3.6), st.floats(0, 0.2))
def test_each_detected_beat_has_a_row_in_order(seed, fs, speed, noise):
    rng = np.random.default_rng(seed)
    x = bells(rng.uniform() + np.arange(round(5 * fs)) * speed / fs, YOUNG)
    x += rng.normal(0, noise, len(x))
    beats = find_landmarks(x, fs)
    assert len(beats) == len(find_beats(x, fs))
    assert_in_order(beats)


def test_real_landmarks_are_in_order(real_data):
    for recording in list(recordings("hb_ppg", real_data / "hb-ppg"))[::16]:
        assert_in_order(find_landmarks(recording.signals["ppg"], recording.fs))


# Mean absolute errors in ms of the better of two published detectors. For a we allow 2.2 where they have 1.7.
PUBLISHED = pd.Series({"onset": 6.7, "peak": 5.0, "notch": 24.0, "a": 2.2, "b": 2.1, "c": 9.4, "d": 9.0, "e": 2.5})


@pytest.mark.parametrize("fs", [25.0, 1000.0])
def test_landmarks_lie_where_a_person_marked_them(real_data, fs):
    signals = {recording.name: recording.signals["ppg"] for recording in recordings("ppg_bp", real_data / "ppg-bp")}
    marked = read_marks(real_data, "MG")
    scores = agreement(marked_beats(signals, marked, fs), marked)[PUBLISHED.index]
    assert (scores.loc["MAE, ms"] <= PUBLISHED).all(), scores
    assert (scores.loc["found, %"] >= 95).all(), scores


def test_a_high_passed_sensor_keeps_its_notch_though_e_is_gone(real_data):
    x = np.loadtxt(real_data / "exports" / "heartpy_data.csv")
    beats = find_landmarks(x, 100.0)
    assert beats.e.count() < 5 < 20 < len(beats)
    lowest = [start + x[start : start + 30].argmin() for start in np.rint(100 * beats.peak).astype(int)]
    np.testing.assert_allclose(100 * beats.notch, lowest, atol=4)
    assert (beats.diastolic_peak - beats.notch).between(0.1, 0.25).all()
