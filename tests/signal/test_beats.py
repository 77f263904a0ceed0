import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from ppgjax.errors import InputError
from ppgjax.signal.beats.detector import find_beats, find_beats_by_window


def pulses(peaks, seconds, fs, period=0.8, heights=1.0, dicrotic=0.4):
    """A systolic and a dicrotic bell for each of the `peaks`, both narrower at high rates."""
    since = (np.arange(round(seconds * fs))[:, None] / fs - peaks) / min(period, 1.0)
    bells = np.exp(-0.5 * (since / 0.08) ** 2) + dicrotic * np.exp(-0.5 * ((since - 0.3) / 0.1) ** 2)
    return (heights * bells).sum(axis=1)


PEAKS = np.arange(0.4, 20, 0.8)
STEADY = pulses(PEAKS, 20, 125)


@pytest.mark.parametrize("fs", [25, 54.75, 125, 1000])
@pytest.mark.parametrize("bpm", [30, 45, 75, 120, 180, 240])
def test_every_whole_beat_is_found_at_any_rate(fs, bpm):
    period = 60 / bpm
    peaks = period * (np.arange(-1, 14) + 0.45)
    x = pulses(peaks, 12.5 * period, fs, period)
    beats = find_beats(x + np.random.default_rng(0).normal(0, 0.01, len(x)), float(fs))
    np.testing.assert_allclose(beats[:, 1] / fs, peaks[1:13], atol=0.5 / fs + 0.015)
    np.testing.assert_array_equal(beats[1:, 0], beats[:-1, 2])
    assert (np.diff(beats) > 0).all()


@pytest.mark.parametrize("start", np.arange(0, 0.8, 0.05))
def test_two_seconds_give_their_whole_beats_and_no_others(start):
    first = round(start * 125) + 500
    beats = find_beats(STEADY[first : first + 250], 125.0) + first
    onsets = find_beats(STEADY, 125.0)[:, 0]
    certain = onsets[(onsets >= first + 2) & (onsets + 100 <= first + 250 - 15)]
    possible = onsets[(onsets >= first - 6) & (onsets + 100 < first + 250)]
    assert all(np.abs(beats[:, 0] - onset).min() <= 6 for onset in certain)
    np.testing.assert_allclose(beats[:, 1] % 100, 50, atol=1)
    assert all(np.abs(possible - onset).min() <= 6 for onset in beats[:, 0])


@pytest.mark.parametrize(
    "changed",
    [
        1e-9 * STEADY,
        1e9 + 100 * STEADY,
        np.round(20 * STEADY),
        STEADY + 2 * np.sin(2 * np.pi * 0.15 * np.arange(2500) / 125),
        STEADY + np.sin(2 * np.pi * 50 * np.arange(2500) / 125),
        STEADY * np.geomspace(1, 10, 2500),
        pulses(PEAKS, 20, 125, dicrotic=0.7),
        pulses(PEAKS, 20, 125, heights=np.where(np.arange(25) % 6 == 3, 0.25, 1)),
    ],
    ids=["tiny", "offset", "coarse", "breathing", "hum", "growing", "dicrotic", "weak beats"],
)
def test_disturbances_neither_add_nor_hide_beats(changed):
    np.testing.assert_allclose(find_beats(changed, 125.0)[:, 1] / 125, PEAKS[:-1], atol=0.03)


def test_an_irregular_rhythm_is_followed():
    intervals = np.random.default_rng(0).uniform(0.5, 1.2, 40)
    peaks = np.cumsum(intervals)
    beats = find_beats(pulses(peaks, peaks[-1] + 0.3, 125, heights=intervals**0.5), 125.0)
    np.testing.assert_allclose(beats[:, 1] / 125, peaks[:-1], atol=0.02)


@pytest.mark.parametrize(("stop", "value"), [(1051, np.nan), (1400, np.nan), (1051, np.inf), (1400, 0.0)])
def test_no_beat_crosses_a_gap_or_a_flat_stretch(stop, value):
    x = STEADY.copy()
    x[1050:stop] = value
    whole = find_beats(STEADY, 125.0)
    # Beside an edge the filter shifts a foot this flat by a few samples.
    np.testing.assert_allclose(find_beats(x, 125.0), whole[(whole[:, 2] < 1050) | (whole[:, 0] >= stop)], atol=4)


NOISE = np.random.default_rng(0).normal(size=60 * 125)
NO_PULSE = {
    "empty": np.zeros(0),
    "short": NOISE[:5],
    "missing": np.full(500, np.nan),
    "flat": np.full(1000, 0.1),
    "ramp": np.arange(1000.0),
    "step": np.repeat([0.0, 1.0], 200),
    "hum": np.sin(2 * np.pi * 50 * np.arange(2500) / 125),
    "ripple": np.sin(2 * np.pi * 5 * np.arange(2500) / 125),
    "white": NOISE,
    "brown": NOISE.cumsum(),
}


@pytest.mark.parametrize("name", NO_PULSE)
def test_no_pulse_gives_no_beats(name):
    beats = find_beats(NO_PULSE[name], 125.0)
    assert beats.shape == (0, 3)
    assert beats.dtype == np.int64


@given(arrays(np.float64, st.integers(0, 300), elements=st.floats(-1e6, 1e6)), st.floats(10, 200))
def test_any_signal_gives_ordered_samples_inside_it(x, fs):
    beats = find_beats(x, fs)
    assert (np.diff(beats) > 0).all()
    assert (np.diff(np.concatenate([[0], beats.ravel(), [len(x)]])) >= 0).all()


@pytest.mark.parametrize("fs", [0.0, 5.0, np.nan, np.inf])
def test_an_unusable_rate_is_refused(fs):
    with pytest.raises(InputError, match="10 Hz or more"):
        find_beats(STEADY, fs)


@pytest.mark.parametrize(("fs", "seconds"), [(25.0, 6), (125.0, 2), (125.0, 10)])
def test_windows_together_get_the_beats_that_each_gets_alone(fs, seconds):
    rng, t = np.random.default_rng(seconds), np.arange(round(seconds * fs)) / fs
    phase = rng.uniform(0.6, 2.5, (12, 1)) * t[None] + rng.random((12, 1))
    heights = np.where(np.floor(phase) % 5 == 3, 0.25, 1)  # Weak beats, which only the rhythm lets in.
    windows = heights * np.sin(np.pi * phase) ** 4 + rng.normal(size=phase.shape) * np.geomspace(1e-3, 1, 12)[:, None]
    windows[2, 20], windows[3], windows[4, : round(2.2 * fs)] = np.nan, 1.0, 0.0
    alone = [[row, *beat] for row, x in enumerate(windows) for beat in find_beats(x, fs).tolist()]
    assert len(alone) > 2
    assert find_beats_by_window(windows, fs).tolist() == alone
