"""Every public array function, across lengths and batch shapes.

XLA compiles each shape afresh, and compiles differently once an array is large enough to share among cores. So the
lengths lie on both sides of that size, which one core alone never meets.
"""

import jax
import numpy as np
import pytest

from ppgjax import vg
from ppgjax.methods.ppg2abp import wavelets
from ppgjax.signal import eemd, emd, find_beats, find_landmarks, hilbert, quality
from ppgjax.signal.features import FEATURES, measure

BATCHES = [(), (1,), (2, 3)]
KEY = jax.random.key(0)


def walks(batch, n):
    return np.random.default_rng(n).integers(-9, 10, (*batch, n)).cumsum(axis=-1).astype(float)


@pytest.mark.parametrize(("n", "trials", "sifts"), [(2, 0, 2), (4, 0, 1), (640, 0, 1), (1001, 100, 2), (5000, 0, 2)])
def test_modes_add_up_in_any_batch(n, trials, sifts):
    def decompose(x):
        return np.asarray(eemd(x, KEY, trials, modes=3, sifts=sifts) if trials else emd(x, modes=3, sifts=sifts))

    for batch in BATCHES:
        x = walks(batch, n)
        modes = decompose(x)
        assert modes.shape == (*batch, 3, n)
        np.testing.assert_allclose(modes.sum(axis=-2), x, atol=1e-3)
        np.testing.assert_array_equal(modes.reshape(-1, 3, n)[-1], decompose(x.reshape(-1, n)[-1]))


def test_a_long_tone_is_its_own_first_mode_under_jit():
    x = np.sin(np.arange(3000) / 9)
    np.testing.assert_allclose(jax.jit(emd)(x)[0, 100:-100], x[100:-100], atol=0.01)


@pytest.mark.parametrize(("batch", "n"), [((), 101), ((1,), 640), ((2, 3), 20_000)])
def test_a_tone_fills_its_own_row_of_the_spectrum(batch, n):
    tone = np.broadcast_to(np.sin(2 * np.pi * 11 * np.arange(n) / 125), (*batch, 1, n))
    image = np.asarray(hilbert.spectrum(*hilbert.instantaneous(tone, 125), (8, 5), max_hz=16))
    assert image.shape == (*batch, 8, 5)
    np.testing.assert_allclose(image[..., 5, 1:-1], 1, atol=0.1)


@pytest.mark.parametrize(("batch", "n"), [((), 2), ((1,), 33), ((2, 3), 257), ((), 1000)])
def test_every_form_of_a_graph_has_the_same_edges(batch, n):
    x = walks(batch, n)
    graph, weights, level = vg.adjacency(x), vg.weighted(x, "distance"), vg.adjacency(x, horizontal=True)
    image = np.asarray(vg.rgb(graph, weights, level))
    graph = np.asarray(graph)
    assert graph.shape == (*batch, n, n)
    assert np.diagonal(graph, 1, -2, -1).all()
    assert not (np.asarray(level) & ~graph).any()
    np.testing.assert_array_equal(image[..., 1] > 0, graph)
    np.testing.assert_array_equal(vg.adjacency(vg.quantise(x)), graph)
    np.testing.assert_array_equal(vg.degrees(graph), graph.sum(axis=-1))
    np.testing.assert_array_equal(vg.edges(x).pairs, np.argwhere(np.triu(graph))[:, -2:])


@pytest.mark.parametrize("n", [16, 625, 20_001])
@pytest.mark.parametrize("batch", BATCHES)
def test_denoising_treats_each_signal_alone(batch, n):
    x = walks(batch, n)
    clean = wavelets.denoise(x, 125.0, "db8", 10)
    assert clean.shape == x.shape
    np.testing.assert_allclose(clean.reshape(-1, n)[-1], wavelets.denoise(x.reshape(-1, n)[-1], 125.0, "db8", 10))


@pytest.mark.parametrize("n", [2, 50, 351, 640, 20_000])
def test_a_pulse_of_any_length_gives_its_whole_beats(n):
    x, whole = np.sin(2 * np.pi * np.arange(n) / 100), max((n - 85) // 100, 0)
    measured = measure(x, 100.0)
    assert len(find_beats(x, 100.0)) == len(find_landmarks(x, 100.0)) == measured.beats == whole
    assert len(measured.features) == len(FEATURES)
    assert quality.heart_rate(x, 100.0) == pytest.approx(60 if whole else np.nan, abs=0.5, nan_ok=True)
