import jax
import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.signal import find_peaks

from ppgjax.signal.decomposition.sifting import finish_mode, sift, start_sifting


def first_mode(x, sifts):
    """In pieces so short that every envelope crosses several."""
    pieces, progress = start_sifting(x, 16)
    for _ in range(sifts):
        pieces, progress = sift(pieces, progress)
    return np.concatenate([jax.jit(finish_mode)(piece, progress)[2] for piece in pieces])[: len(x)]


def upper_envelope(x):
    peaks = find_peaks(x, plateau_size=1)[1]["right_edges"]
    values = [max(x[0], x[peaks[0]]), *x[peaks], max(x[-1], x[peaks[-1]])]
    return CubicSpline([0, *peaks, len(x) - 1], values, bc_type="clamped")(np.arange(len(x)))


def slow_sift(x, sifts):
    for _ in range(sifts):
        x = x - (upper_envelope(x) - upper_envelope(-x)) / 2
    return x


def lanes(n):
    rng = np.random.default_rng(n)
    t = np.arange(n)
    return np.column_stack(
        [
            *rng.uniform(-1, 1, (4, n)),
            (-1.0) ** t * rng.uniform(0.5, 1, n),
            np.round(3 * np.sin(t / 9) + 2 * np.sin(t / 5)) / 5,  # Flat tops, and steps that are no extrema.
            np.clip(np.cos(t / 7) + np.cos(t / 11), -0.9, 0.9),  # A flat start.
            np.sin(2 * np.pi * t / n) / 2,  # One maximum and one minimum.
            np.sin(t / 4) / 5 + t / n / 2,
        ]
    ).astype(np.float32)


@pytest.mark.parametrize(("n", "sifts"), [(200, 1), (201, 3), (208, 1), (209, 1)])
def test_matches_scipy_splines(n, sifts):
    x = lanes(n)
    expected = np.column_stack([slow_sift(lane, sifts) for lane in x.T.astype(float)])
    np.testing.assert_allclose(first_mode(x, sifts), expected, atol=2e-5)


def test_rounding_makes_no_extrema():
    t = np.linspace(0, 1, 200)
    jitter = 2e-7 * (-1.0) ** np.arange(200)
    x = np.column_stack([level + jitter + 1e-5 * t for level in np.linspace(-1, 1, 9)]).astype(np.float32)
    assert not first_mode(x, 1).any()
