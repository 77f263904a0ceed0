import jax
import numpy as np
import pytest
import scipy.signal

from ppgjax import InputError
from ppgjax.signal.hilbert import instantaneous, spectrum

N, FS = 625, 125.0
T = np.arange(N) / FS
INNER = slice(100, -100)
CHIRP = np.sin(2 * np.pi * (2 * T + 0.8 * T**2))


def row_hz(rows):
    return (np.arange(rows) + 0.5) * 13 / rows


@pytest.mark.parametrize("scale", [1.0, 1e-25, 1e25])
def test_modulated_chirp(scale):
    envelope = 1 + 0.3 * np.sin(2 * np.pi * 0.3 * T)
    amplitude, frequency_hz = instantaneous(scale * envelope * CHIRP, FS)
    np.testing.assert_allclose(amplitude[INNER] / scale, envelope[INNER], atol=0.06)
    np.testing.assert_allclose(frequency_hz[INNER], 2 + 1.6 * T[INNER], atol=0.15)


def test_matches_scipy_away_from_the_ends():
    band = scipy.signal.butter(4, [5.0, 20.0], "bandpass", fs=FS, output="sos")
    x = scipy.signal.sosfiltfilt(band, np.random.default_rng(0).normal(size=N)) * np.hanning(N)
    np.testing.assert_allclose(instantaneous(x, FS)[0], np.abs(scipy.signal.hilbert(x)), atol=1e-3)


@pytest.mark.parametrize("phase", [0.0, 0.8, 1.6, 2.4])
def test_a_slow_tone_is_steady_almost_to_its_ends(phase):
    amplitude, frequency_hz = instantaneous(np.sin(2 * np.pi * 1.1 * T + phase), FS)
    np.testing.assert_allclose(amplitude[20:-20], 1, atol=0.03)
    np.testing.assert_allclose(frequency_hz[20:-20], 1.1, atol=0.05)


def test_a_tone_near_the_nyquist_rate():
    np.testing.assert_allclose(instantaneous(np.sin(2 * np.pi * 50 * T), FS)[1][INNER], 50, atol=0.1)


@pytest.mark.parametrize("size", [(64, 64), (50, 1247)])
def test_tones_keep_their_place_and_amplitude_at_any_size(size):
    amplitude, frequency_hz = (np.repeat(np.array(pair)[:, None], N, 1) for pair in ([2.0, 0.5], [1.3, 9.0]))
    image, hz = np.asarray(spectrum(amplitude, frequency_hz, size)), row_hz(size[0])
    assert image.shape == size
    for band, level, centre in ((hz < 5, 2.0, 1.3), (hz >= 5, 0.5, 9.0)):
        np.testing.assert_allclose(image[band].sum(0), level, rtol=1e-5)
        np.testing.assert_allclose(hz[band] @ image[band] / level, centre, rtol=1e-5)


def test_a_chirp_draws_a_rising_line():
    image = spectrum(*instantaneous(CHIRP[None], FS), (64, 64))
    seconds = (np.arange(64) + 0.5) * 5 / 64
    np.testing.assert_allclose(row_hz(64)[image.argmax(0)][6:-6], 2 + 1.6 * seconds[6:-6], atol=13 / 64)


@pytest.mark.parametrize(("hz", "total"), [(-0.1, 0), (0.0, 1), (13.0, 1), (13.1, 0)])
def test_edges_of_the_band(hz, total):
    np.testing.assert_allclose(spectrum(np.ones((1, N)), np.full((1, N), hz), (64, 64)).sum(0), total, atol=1e-6)


def test_batches_keep_silence_and_nan_to_themselves():
    modes = np.stack([CHIRP, np.zeros(N), np.full(N, np.nan), CHIRP]).reshape(2, 2, 1, N)
    images = spectrum(*instantaneous(modes, FS), (64, 64))
    np.testing.assert_allclose(images[1, 1], spectrum(*instantaneous(CHIRP[None], FS), (64, 64)), atol=1e-3)
    assert not images[0, 1].any()
    assert np.isnan(images[1, 0]).any()


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_lowers_for_accelerators(platform):
    image = jax.jit(lambda modes: spectrum(*instantaneous(modes, FS), (64, 64)))
    exported = jax.export.export(image, platforms=[platform])(jax.ShapeDtypeStruct((2, 8, N), np.float32))
    assert "callback" not in exported.mlir_module()
    drawn = jax.export.export(jax.jit(lambda x: spectrum(x, x, (64, 64))), platforms=[platform])(np.ones((8, N)))
    assert "scatter" not in drawn.mlir_module()


@pytest.mark.parametrize("size", [(48, 48), (5, 700), (1, 1)])
def test_the_host_a_cpu_and_an_accelerator_draw_the_same_image(size, as_accelerator):
    rng = np.random.default_rng(0)
    amplitude, frequency_hz = rng.random((2, 3, N), np.float32), rng.uniform(-1, 14, (2, 3, N)).astype(np.float32)
    expected = spectrum(amplitude, frequency_hz, size)
    on_cpu = jax.jit(lambda *x: spectrum(*x, size))(amplitude, frequency_hz)
    with as_accelerator():  # A batch of another shape is traced anew.
        image = jax.jit(lambda *x: spectrum(*x, size))(amplitude[0], frequency_hz[0])
    np.testing.assert_allclose(on_cpu, expected, atol=1e-4)
    np.testing.assert_allclose(image, on_cpu[0], atol=1e-5)


def test_jit_changes_only_the_rounding():
    np.testing.assert_allclose(jax.jit(lambda x: instantaneous(x, FS))(CHIRP), instantaneous(CHIRP, FS), atol=1e-3)


def test_refuses():
    with pytest.raises(InputError, match="sampling rate"):
        instantaneous(CHIRP, 0.0)
    with pytest.raises(InputError, match="two samples"):
        instantaneous(CHIRP[:1], FS)
    with pytest.raises(InputError, match="size"):
        spectrum(CHIRP[None], CHIRP[None], (0, 64))
