from collections import Counter

import numpy as np
import pytest
from ml_collections import ConfigDict

from ppgjax.data.sources import open_source
from ppgjax.data.sources.apg_types import add_motion, pulse_train
from ppgjax.signal.beats.apg import TYPES, vascular_type
from ppgjax.signal.beats.landmarks import find_landmarks


def source(seed=0):
    return open_source(ConfigDict({"name": "apg_types", "seed": seed}))


def irregularity(recording):
    """The share of the variance that a period of the stated rate leaves unexplained."""
    x, period = recording.signals["ppg"], 6000 / recording.labels["heart_rate"]
    samples = np.arange(len(x))
    return np.nanmean((x - np.interp(samples - period, samples, x, left=np.nan)) ** 2) / x.var()


@pytest.mark.parametrize("kind", TYPES)
def test_each_beat_has_the_type_that_its_landmarks_give(kind):
    beats = find_landmarks(pulse_train(kind, 60.0, 0.0, 8.0), 100.0)
    assert {vascular_type(index) for index in beats.ageing_index} == {kind}


def test_the_parts_have_the_papers_sizes_and_only_validation_moves():
    data = source()
    assert data.simulated
    assert Counter(data.parts.values()) == {"train": 5000, "validation": 1000, "test": 1000}
    recordings = [data.read(index) for index in range(0, len(data), 25)]
    moved = Counter(data.parts[one.subject] for one in recordings if irregularity(one) > 0.002)
    assert list(moved) == ["validation"]
    assert moved["validation"] > 30
    rates = [one.labels["heart_rate"] for one in recordings]
    assert 30 <= min(rates) < 35 < 195 < max(rates) <= 200
    assert {one.labels["vascular_type"] for one in recordings} == set(TYPES)


def test_a_sequence_depends_on_the_seed_alone():
    first, again, other = (source(seed).read(5500).signals["ppg"] for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


def test_motion_is_one_burst_of_the_stated_strength():
    x = pulse_train("A", 60.0, 0.0, 10.0)
    burst = np.trim_zeros(add_motion(x, 100.0, 0.5, np.random.default_rng(0)) - x)
    assert 48 <= len(burst) <= 150
    assert np.sqrt(np.mean(burst**2)) == pytest.approx(0.5 * x.std(), rel=0.03)
