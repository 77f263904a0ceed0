"""The rate and the gaps that a column of times shows."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from ppgjax.errors import InputError

N = 800
EVEN = np.arange(N) / 100


def wave(seconds):
    return 1000 * np.sin(2 * np.pi * 1.2 * seconds)


@pytest.fixture
def read_timed(read_text):
    def read(stamps, values, name="time", fs=None, above=()):
        rows = [f"{stamp},{value}" for stamp, value in zip(stamps, values, strict=True)]
        return read_text([*above, f"{name},ppg", *rows], fs, polarity="upright")

    return read


@pytest.mark.parametrize("per_second", [1, 10**3, 10**6, 10**9])
@pytest.mark.parametrize("origin", [0, 1_700_000_000])
def test_the_unit_is_found_and_told(read_timed, per_second, origin):
    recording = read_timed((origin + EVEN) * per_second, wave(EVEN))
    assert recording.fs == 100
    assert any("was taken for time in" in note for note in recording.notes)


@pytest.mark.parametrize(
    ("stamps", "fs"),
    [
        ((np.arange(N) / 128).round(3), 128),
        ((np.arange(N) / 125).round(2), 125),
        ((np.arange(N) / 64).round(1), 64),
        (np.floor(np.arange(N) / 50 + 0.3), 50),
        (np.arange(N) // 25 / 4, 100),
        (np.where(np.arange(N) % 20, np.nan, EVEN), 100),
    ],
    ids=["rounded", "repeated", "tenths", "whole seconds", "batches", "first of a batch"],
)
def test_coarse_stamps_leave_the_samples_alone(read_timed, stamps, fs):
    recording = read_timed(stamps, wave(EVEN), "time [s]")
    assert recording.fs == pytest.approx(fs, rel=2e-3)
    np.testing.assert_array_equal(recording.signals["ppg"], wave(EVEN))


def test_uneven_samples_are_interpolated(read_timed):
    times = np.cumsum(np.random.default_rng(0).uniform(0.006, 0.014, N))
    recording = read_timed(times, wave(times))
    assert recording.fs == pytest.approx(100, rel=0.02)
    grid = times[0] + np.arange(len(recording)) / recording.fs
    np.testing.assert_allclose(recording.signals["ppg"], wave(grid), atol=3)


def test_a_change_of_rate_keeps_true_time(read_timed):
    times = np.r_[EVEN, 8 + 2 * EVEN[:400]]
    recording = read_timed(times, wave(times))
    x = recording.signals["ppg"]
    assert recording.seconds == pytest.approx(16, abs=0.05)
    assert np.nanmax(np.abs(x - wave(np.arange(len(x)) / recording.fs))) < 5


@pytest.mark.parametrize("lost", [range(700, 706), range(400, 650), np.r_[10:17, 300:320, 780:786]])
@pytest.mark.parametrize(("name", "stamps"), [("time", EVEN), ("sample", np.arange(N))])
def test_lost_rows_become_gaps(read_timed, lost, name, stamps):
    expected = wave(EVEN)
    expected[lost] = np.nan
    recording = read_timed(np.delete(stamps, lost), np.delete(expected, lost), name, 100)
    np.testing.assert_array_equal(recording.signals["ppg"], expected)


@pytest.mark.parametrize("lost", [[700], [10, 300, 301, 780]])
@pytest.mark.parametrize(("name", "stamps"), [("time", EVEN), ("sample", np.arange(N))])
def test_a_few_lost_rows_are_bridged(read_timed, lost, name, stamps):
    recording = read_timed(np.delete(stamps, lost), np.delete(wave(EVEN), lost), name, 100)
    np.testing.assert_allclose(recording.signals["ppg"], wave(EVEN), atol=15)


@pytest.mark.parametrize(
    "rows",
    [np.arange(N)[::-1], np.r_[:500, 501, 500, 502:N], np.r_[:500, 499:N], np.r_[:500, 480:N], np.repeat(np.r_[:N], 2)],
    ids=["newest first", "swapped", "a row twice", "a packet twice", "every row twice"],
)
def test_rows_are_put_in_order_once_each(read_timed, rows):
    recording = read_timed(EVEN[rows], wave(EVEN)[rows])
    assert recording.fs == 100
    np.testing.assert_array_equal(recording.signals["ppg"], wave(EVEN))


def test_a_clock_that_starts_again_leaves_a_gap(read_timed, caplog):
    x = read_timed(np.r_[EVEN[:500], EVEN[:300]], wave(EVEN)).signals["ppg"]
    assert np.isnan(x[500])
    np.testing.assert_array_equal(x[np.isfinite(x)], wave(EVEN))
    assert "starts again" in caplog.text


def test_a_timer_that_overflows(read_timed):
    recording = read_timed((60_000 + 10 * np.arange(N)) % 2**16, wave(EVEN), "ms")
    assert (recording.fs, len(recording)) == (100, N)


def test_disagreements_are_never_silent(read_timed, caplog):
    assert read_timed(EVEN, wave(EVEN), fs=50).fs == 50
    assert "although its time column 'time' gives 100 Hz" in caplog.text
    assert read_timed(EVEN, wave(EVEN), above=["Sampling rate: 250 Hz"]).fs == 100
    assert "states 250 Hz" in caplog.text


@pytest.mark.parametrize(("name", "step"), [("time", 1), ("ticks", 328), ("time", 0.25), ("time", 0)])
def test_stamps_of_no_known_unit_need_a_rate(read_timed, name, step):
    with pytest.raises(InputError, match="--fs"):
        read_timed(np.arange(N) * step, wave(EVEN), name)


@pytest.mark.parametrize("fs", [0, -1, np.nan, np.inf, 1e9])
def test_impossible_rates(read_timed, fs):
    with pytest.raises(InputError, match="--fs gives"):
        read_timed(EVEN, wave(EVEN), fs=fs)


@pytest.mark.parametrize(("fs", "packet", "poll"), [(125, 32, 1.024), (125, 16, 0.5), (100, 4, 0.3), (500, 128, 1.0)])
def test_packets_that_are_stamped_in_bursts(read_timed, fs, packet, poll):
    rng, count = np.random.default_rng(0), 30 * fs // packet
    polls = np.ceil((np.arange(count) + 1) * packet / fs / poll).astype(int)
    ticks = np.cumsum(rng.random(count) < 0.4)
    arrivals = polls * poll + rng.uniform(0, 0.03, polls.max() + 1)[polls]
    arrivals += 0.0156 * (ticks - ticks[np.searchsorted(polls, polls)])
    values = wave(np.arange(count * packet) / fs)
    recording = read_timed(np.repeat(arrivals, packet).round(3), values, "time (s)")
    assert recording.fs == pytest.approx(fs, rel=0.01)
    np.testing.assert_array_equal(recording.signals["ppg"], values)


def test_only_the_first_rows_and_the_last_have_a_time(read_timed):
    recording = read_timed([0, 0.01, *[""] * (N - 3), EVEN[-1]], wave(EVEN))
    assert (recording.fs, len(recording)) == (100, N)


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%b %d %Y %I:%M", "%m/%d/%Y,%H:%M", "%Y-%m-%d,%H:%M"])
def test_days_count_however_the_date_is_written(read_timed, form):
    start = datetime(2024, 3, 14, 8, 30)
    moments = [start + timedelta(days=2 * (i >= 400), seconds=s) for i, s in enumerate(EVEN)]
    stamps = [at.strftime(f"{form}:%S.%f") for at in moments]
    recording = read_timed(stamps, wave(EVEN), "date,time" if "," in form else "time")
    assert (recording.seconds, recording.start) == (2 * 86_400 + 8, start)


def test_days_that_stay_in_doubt_are_refused(read_timed):
    with pytest.raises(InputError, match="cannot tell the days"):
        read_timed([f"0{1 + (s >= 4)}/03/2024 08:30:{s:05.2f}" for s in EVEN], wave(EVEN))


@pytest.mark.parametrize(
    ("stamp", "start"),
    [
        ("171040500{}", "2024-03-14 08:30:00+00:00"),
        ("2024-03-14T08:30:0{}+01:00", "2024-03-14 08:30:00+01:00"),
        ("01/03/2024 08:30:0{}", "08:30:00"),
        ("00:00:0{}", "None"),
    ],
)
def test_the_start_is_what_the_stamps_state(read_timed, stamp, start):
    assert str(read_timed([stamp.format(f"{s:.2f}") for s in EVEN], wave(EVEN)).start) == start
