import itertools
import math

import numpy as np
import pytest

from ppgjax.signal.faults import sample_entropy


def test_sample_entropy_equals_its_definition():
    x = np.random.default_rng(0).normal(size=120).cumsum()
    pairs = list(itertools.combinations(range(len(x) - 2), 2))
    short, long = (sum(np.abs(x[i : i + m] - x[j : j + m]).max() <= 0.2 * x.std() for i, j in pairs) for m in (2, 3))
    assert sample_entropy(x) == pytest.approx(-math.log(long / short))


def test_sample_entropy_of_white_noise_has_its_closed_form():
    assert sample_entropy(np.random.default_rng(0).normal(size=3000)) == pytest.approx(-math.log(math.erf(0.1)), 0.02)


@pytest.mark.parametrize("length", [1, 2, 3])
def test_too_short_for_a_pattern_is_infinite(length):
    assert sample_entropy(np.arange(float(length))) == np.inf
