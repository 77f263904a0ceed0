"""The arterial screen, on lines whose true pressures and faults are known because the tests make them."""

from typing import NamedTuple

import numpy as np
import pytest
import scipy

from ppgjax.data.simulator import simulate
from ppgjax.signal.arterial.screen import judge_beats, label_spans

SECONDS, FAULT = 60.0, (20.0, 40.0)


class Line(NamedTuple):
    fs: float
    bpm: float
    sbp: float
    dbp: float
    delay: float


LINES = [
    Line(125.0, 75, 120, 70, 0.25),
    Line(50.0, 48, 150, 60, 0.5),
    Line(62.47, 95, 105, 65, 0.0),
    Line(250.0, 130, 180, 100, 0.95),
    Line(500.0, 62, 95, 50, 1.2),
]
EVERY_LINE = pytest.mark.parametrize("line", LINES, ids=lambda line: f"{line.fs:g}Hz")


def pulses(t, onsets, rise):
    """Beats from 0 to 1: a systolic wave, a reflected wave and a decay, shorter at a fast rate."""
    number = np.searchsorted(onsets, t, side="right") - 1
    since, length = t - onsets[number], np.diff(onsets)[number]
    phase = since / (rise * np.sqrt(np.median(length) / 0.8))
    wave = phase**2 * np.exp(2 - 2 * phase) + 0.25 * np.exp(-((phase - 3.2) ** 2)) + 0.2 * phase / (1 + phase**2)
    wave *= np.minimum((length - since) / 0.1, 1)
    return wave / wave.max()


def make(line, intervals=None):
    t, rng = np.arange(round(SECONDS * line.fs)) / line.fs, np.random.default_rng(0)
    if intervals is None:
        intervals = 60 / line.bpm * (1 + 0.02 * np.sin(np.arange(400)))
    onsets = np.cumsum(intervals) - 5
    abp = line.dbp + (line.sbp - line.dbp) * pulses(t, onsets, 0.12) + rng.normal(0, 0.15, len(t))
    return t, abp, pulses(t, onsets + line.delay, 0.17) + rng.normal(0, 0.005, len(t))


def screen(abp, ppg, fs, seconds=1.8, joins=()):
    starts = np.arange(0, len(abp) / fs - seconds + 1e-9, seconds)
    return starts, label_spans(judge_beats(abp, ppg, fs, joins), np.column_stack([starts, starts + seconds]))


def damp(abp, fs, seconds):
    share = 1 - np.exp(-1 / (seconds * fs))
    return abp.mean() + scipy.signal.lfilter([share], [1, share - 1], abp - abp.mean())


def level(line, share):
    return line.dbp + share * (line.sbp - line.dbp)


FAULTS = {
    "closed": lambda t, abp, line: level(line, 0.3) + 1.5 * (t - FAULT[0]) + 0.01 * abp,
    "held": lambda t, abp, line: np.full(len(t), level(line, 0.4)),
    "zeroed": lambda t, abp, line: 0.002 * abp,
    "flushed": lambda t, abp, line: 280 + 0.02 * abp,
    "damped": lambda t, abp, line: damp(abp, line.fs, 0.6),
    "slightly damped": lambda t, abp, line: damp(abp, line.fs, 0.2),
    "damped twice": lambda t, abp, line: damp(damp(abp, line.fs, 0.12), line.fs, 0.12),
    "clipped top": lambda t, abp, line: np.minimum(abp, level(line, 0.75)),
    "clipped floor": lambda t, abp, line: np.maximum(abp, level(line, 0.3)),
    "overflowing": lambda t, abp, line: np.where(abp > level(line, 0.8), abp - (line.sbp - 25), abp),
    "underflowing": lambda t, abp, line: np.where(abp < level(line, 0.1), abp + 102.4, abp),
    "noise": lambda t, abp, line: abp + np.random.default_rng(1).normal(0, 20, len(t)),
    "faster heart": lambda t, abp, line: make(line._replace(bpm=1.2 * line.bpm))[1],
    "slower heart": lambda t, abp, line: make(line._replace(bpm=0.7 * line.bpm))[1],
}


@EVERY_LINE
@pytest.mark.parametrize("seconds", [1.8, 20.0])
def test_a_sound_line_is_kept_with_its_pressures(line, seconds):
    _, abp, ppg = make(line)
    _, labels = screen(abp, ppg, line.fs, seconds)
    assert set(labels.verdict) == {"ok"}
    np.testing.assert_allclose(labels.sbp, line.sbp, atol=1.5)
    np.testing.assert_allclose(labels.dbp, line.dbp, atol=2.0)
    np.testing.assert_allclose(labels.mean, abp.mean(), atol=1.5)


@pytest.mark.parametrize(
    "line",
    [
        Line(125.0, 110, 58, 32, 0.3),
        Line(125.0, 120, 88, 74, 0.3),
        Line(50.0, 70, 100, 85, 0.5),
        Line(125.0, 33, 140, 50, 1.2),
        Line(250.0, 185, 75, 45, 0.2),
        Line(125.0, 80, 245, 125, 0.3),
    ],
    ids=["shock", "narrow and fast", "narrow", "slow", "newborn", "crisis"],
)
def test_a_sick_patient_is_not_a_faulty_line(line):
    _, abp, ppg = make(line)
    assert set(screen(abp, ppg, line.fs)[1].verdict) == {"ok"}


def test_a_pressure_that_really_falls_is_kept():
    t, abp, ppg = make(LINES[0])
    fall = np.clip((t - 20) / 15, 0, 1)
    _, labels = screen((1 - fall) * abp + fall * (40 + 0.35 * (abp - 70)), ppg, 125.0)
    assert set(labels.verdict) == {"ok"}
    assert labels.sbp[-1] == pytest.approx(57.5, abs=1)


@pytest.mark.parametrize(
    "intervals",
    [np.random.default_rng(2).uniform(0.45, 1.2, 200), np.tile([0.5, 1.1], 100), np.tile([0.8] * 6 + [0.5, 1.5], 30)],
    ids=["fibrillation", "bigeminy", "pauses"],
)
def test_an_irregular_heart_is_kept(intervals):
    t, abp, ppg = make(LINES[0], intervals)
    onsets = np.cumsum(intervals) - 5
    filling = np.minimum(intervals / 0.8, 1.2)  # A beat is as strong as the pause before it was long.
    abp = 70 + (abp - 70) * filling[np.searchsorted(onsets, t, side="right") - 1]
    ppg = ppg * filling[np.searchsorted(onsets + LINES[0].delay, t, side="right") - 1]
    assert set(screen(abp, ppg, 125.0)[1].verdict) == {"ok"}


def test_simulated_people_are_kept():
    recordings = [simulate(0, index, 20.0) for index in range(20)]
    verdicts = [screen(r.signals["abp"], r.signals["ppg"], r.fs)[1].verdict for r in recordings]
    assert np.mean(np.concatenate(verdicts) == "ok") > 0.97


@EVERY_LINE
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_gives_no_label_and_costs_little_around_it(line, fault):
    t, abp, ppg = make(line)
    is_faulty = (t >= FAULT[0]) & (t < FAULT[1])
    starts, labels = screen(np.where(is_faulty, FAULTS[fault](t, abp, line), abp), ppg, line.fs)
    is_kept = labels.verdict == "ok"
    assert not is_kept[(starts > FAULT[0] + 2) & (starts < FAULT[1] - 4)].any()
    assert is_kept[(starts < FAULT[0] - 7) | (starts > FAULT[1] + 5)].all()
    np.testing.assert_allclose(labels.sbp[is_kept], line.sbp, atol=3)
    np.testing.assert_allclose(labels.dbp[is_kept], line.dbp, atol=3)


@EVERY_LINE
@pytest.mark.parametrize("fault", [name for name in FAULTS if name not in ("slightly damped", "damped twice")])
def test_a_fault_is_found_without_a_sound_stretch_to_compare(line, fault):
    t, abp, ppg = make(line)
    assert "ok" not in screen(FAULTS[fault](t, abp, line), ppg, line.fs)[1].verdict


@pytest.mark.parametrize(("pressure_bpm", "ppg_bpm"), [(120, 60), (60, 120), (90, 60), (76, 72)])
def test_another_heart_is_found_at_a_multiple_of_the_rate_or_close_to_it(pressure_bpm, ppg_bpm):
    abp, ppg = make(LINES[0]._replace(bpm=pressure_bpm))[1], make(LINES[0]._replace(bpm=ppg_bpm))[2]
    assert set(screen(abp, ppg, 125.0)[1].verdict) == {"PPG does not follow"}


@EVERY_LINE
@pytest.mark.parametrize(("mmhg", "seconds"), [(55, 0.06), (-40, 0.05), (35, 0.12)])
def test_no_knock_reaches_a_label(line, mmhg, seconds):
    t, abp, ppg = make(line)
    for time in np.arange(4.1, SECONDS - 4, 6.13):
        abp = abp + mmhg * np.exp(-(((t - time) / (seconds / 2)) ** 2))
    _, labels = screen(abp, ppg, line.fs)
    is_kept = labels.verdict == "ok"
    assert is_kept.mean() > 0.3
    np.testing.assert_allclose(labels.sbp[is_kept], line.sbp, atol=abs(mmhg) / 4)
    np.testing.assert_allclose(labels.dbp[is_kept], line.dbp, atol=5)


def test_a_ppg_without_a_pulse_is_not_labelled():
    t, abp, ppg = make(LINES[0])
    starts, labels = screen(abp, np.where((t > 20) & (t < 40), 0.3, ppg), 125.0)
    assert set(labels.verdict[(starts > 20) & (starts < 38)]) == {"PPG does not follow"}


def test_joined_blocks_lose_no_window():
    _, abp, ppg = make(LINES[0])
    blocks = [slice(start, start + 900) for start in (4000, 130, 6011, 2222)]
    abp = np.concatenate([abp[block] + 25 * number for number, block in enumerate(blocks)])
    starts, labels = screen(abp, np.concatenate([ppg[block] for block in blocks]), 125.0, joins=(900, 1800, 2700))
    assert set(labels.verdict) == {"ok"}
    np.testing.assert_allclose(labels.sbp, 120 + 25 * ((starts + 0.1) // 7.2), atol=1)


def test_gaps_and_scraps_have_a_reason():
    t, abp, ppg = make(LINES[0])
    abp[(t > 10) & (t < 20) & (np.abs(t - 15) > 0.01)] = np.nan
    spans = [[2, 4], [9, 11], [14.995, 15.005], [30, 32], [70, 72]]
    verdicts = label_spans(judge_beats(abp, ppg, 125.0), np.array(spans)).verdict
    assert verdicts.tolist() == ["ok", "gap", "no arterial pulse", "ok", "no arterial pulse"]
    assert label_spans(judge_beats(abp[:0], ppg[:0], 125.0), np.empty((0, 2))).sbp.shape == (0,)


@pytest.mark.parametrize(("fs", "mains_hz"), [(125.0, 50.0), (100.0, 60.0), (500.0, 59.9)])
def test_steady_hum_is_dropped_unless_it_is_too_faint_to_move_the_labels(fs, mains_hz):
    t, abp, ppg = make(LINES[0]._replace(fs=fs))
    faint, strong = (screen(abp + mmhg * np.sin(2 * np.pi * mains_hz * t), ppg, fs)[1].verdict for mmhg in (1, 4))
    assert (set(faint), set(strong)) == ({"ok"}, {"knock or noise"})
