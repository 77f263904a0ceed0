"""Each number of trials costs a compilation, so most tests share the settings in `ensemble`."""

import re
import subprocess
import sys

import h5py
import jax
import numpy as np
import PyEMD
import pytest

from ppgjax import InputError
from ppgjax.signal import eemd, emd, hilbert, oracles
from ppgjax.signal.decomposition import modes as decomposition
from ppgjax.signal.decomposition import sifting
from ppgjax.signal.decomposition.ensemble import draw_noise
from ppgjax.signal.filters import bandpass

N, FS = 625, 125.0
T = np.arange(N) / FS
INNER = slice(100, -100)
KEY = jax.random.key(0)
FAST, SLOW = np.sin(2 * np.pi * 9 * T), np.sin(2 * np.pi * 1.5 * T + 1)
MIXTURE = FAST / 2 + SLOW
NOISE = np.random.default_rng(0).normal(size=(3, N))
TRIALS = 32


def ensemble(x, key=KEY):
    return np.asarray(eemd(x, key, TRIALS))


def correlation(a, b):
    return np.corrcoef(a, b)[0, 1]


@pytest.fixture(scope="module")
def segments(real_data):
    with h5py.File(real_data / "uci" / "Part_1.mat") as file:
        records = [file[reference][:N, 0] for reference in file["Part_1"][::100, 0]]
    return np.array([bandpass(record.astype(float), FS, 0.4, 8.0) for record in records])


def test_separates_tones():
    modes = emd(MIXTURE + 3)
    assert modes.shape == (9, N)
    np.testing.assert_allclose(modes[0, INNER], FAST[INNER] / 2, atol=0.02)
    np.testing.assert_allclose(modes[1, INNER], SLOW[INNER], atol=0.05)
    np.testing.assert_allclose(modes[-1], 3, atol=0.1)


def test_separates_chirps():
    fast, slow = np.sin(2 * np.pi * (5 * T + 0.6 * T**2)), np.sin(2 * np.pi * (T + 0.15 * T**2))
    modes = emd(fast + slow)
    np.testing.assert_allclose(modes[0, INNER], fast[INNER], atol=0.03)
    # The doubt at an end reaches about two periods in.
    np.testing.assert_allclose(modes[1, 250:-100], slow[250:-100], atol=0.05)


def test_noise_cures_mode_mixing():
    bursts = 0.2 * np.sin(2 * np.pi * 25 * T) * (T % 2 < 0.4)
    plain, assisted = (
        max(correlation(mode, SLOW) for mode in modes if mode.any())
        for modes in (emd(SLOW + bursts), ensemble(SLOW + bursts))
    )
    assert plain < 0.9
    assert assisted > 0.98


@pytest.mark.parametrize("decompose", [emd, ensemble])
def test_modes_add_up(decompose):
    x = np.stack([MIXTURE, *NOISE, np.sign(SLOW), np.eye(N)[300]])
    np.testing.assert_allclose(decompose(x).sum(-2), x, atol=2e-6)


def test_ensemble_is_the_mean_of_its_trials_in_any_number_of_blocks(monkeypatch):
    x = MIXTURE - MIXTURE[0]
    draws = np.asarray(draw_noise(KEY, TRIALS, N, 0.2))
    assert draws.std() == pytest.approx(0.2, rel=0.02)
    np.testing.assert_allclose(draws.mean(0), 0, atol=1e-4)
    expected = emd(x + x.std() * draws).mean(0)
    np.testing.assert_allclose(ensemble(x), expected, atol=0.02)
    whole = ensemble(x)
    monkeypatch.setattr(decomposition, "CPU_LANES", 24)
    # Another shape is rounded differently, and sifting magnifies that.
    np.testing.assert_allclose(ensemble(x), whole, atol=3e-3)


def test_the_noise_is_that_of_jax_in_any_number_of_pieces():
    normal = np.asarray(jax.random.normal(KEY, (TRIALS, 2500)))
    expected = (normal - normal.mean(0)) * 0.2 * np.sqrt(TRIALS / (TRIALS - 1))
    np.testing.assert_allclose(draw_noise(KEY, TRIALS, 2500, 0.2), expected, rtol=2**-11, atol=1e-6)


def test_a_new_length_compiles_nothing(caplog):
    def image(n):
        modes = ensemble(np.resize(MIXTURE, n))
        return hilbert.spectrum(*hilbert.instantaneous(modes[:-1], FS), (32, 32))

    image(N)
    with jax.log_compiles():
        assert [image(n).shape for n in (7, 333, 1024, 2701)] == [(32, 32)] * 4
    assert "ompil" not in caplog.text


def test_the_key_decides():
    np.testing.assert_array_equal(ensemble(MIXTURE), ensemble(MIXTURE))
    assert np.abs(ensemble(MIXTURE) - ensemble(MIXTURE, jax.random.key(1))).max() > 0.01


@pytest.mark.parametrize("decompose", [emd, ensemble])
def test_the_batch_has_no_say(decompose):
    batch = np.stack([MIXTURE, 1e6 * NOISE[0], MIXTURE, np.zeros(N), MIXTURE, NOISE[1]]).reshape(2, 3, N)
    together = decompose(batch).reshape(6, -1, N)
    for place in (0, 2, 4):
        np.testing.assert_array_equal(together[place], decompose(MIXTURE))


def test_jit_changes_nothing_and_keeps_nan_to_its_signal():
    x = np.float32([MIXTURE, MIXTURE, *NOISE])
    expected = ensemble(x)
    x[1, 7] = np.nan
    result = np.asarray(jax.jit(eemd, static_argnums=2)(x, KEY, TRIALS))
    np.testing.assert_allclose(np.delete(result, 1, 0), np.delete(expected, 1, 0), atol=1e-6)
    assert np.isnan(result[1]).all()


@pytest.mark.parametrize(("scale", "offset"), [(1.0, 1e9), (1e-25, 0.0), (1e25, 0.0), (1e-9, 1.0)])
def test_offset_and_scale_survive(scale, offset):
    modes = ensemble(scale * MIXTURE + offset).astype(float)
    np.testing.assert_allclose(modes[:-1] / scale, ensemble(MIXTURE)[:-1], atol=0.02)
    np.testing.assert_allclose(modes.sum(0), scale * MIXTURE + offset, rtol=1e-6, atol=1e-5 * scale)


def test_unsigned_counts_do_not_wrap():
    counts = np.round(1000 * MIXTURE + 30000)
    np.testing.assert_array_equal(emd(counts.astype(np.uint16)), emd(counts))


def test_what_does_not_oscillate_is_all_residue():
    x = np.stack([np.zeros(N), np.full(N, 7.0), T, -np.exp(T), np.floor(3 * T), (T - 2) ** 2])
    modes = emd(x)
    assert not modes[:, :-1].any()
    np.testing.assert_allclose(modes[:, -1], x, atol=1e-4)
    assisted = ensemble(x)
    assert np.isfinite(assisted).all()
    assert not assisted[:2, :-1].any()


@pytest.mark.parametrize("x", [[2], [0.0, 1.0, -1.0, 0.5]])
def test_very_short_signals(x):
    np.testing.assert_allclose(eemd(x, KEY, 4).sum(0), x, atol=1e-6)


def test_empty_batch():
    assert eemd(np.zeros((0, N)), KEY).shape == (0, 9, N)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ([[0, 1.0], [np.nan, 2]], {}, r"NaN or infinity, first at index \[1, 0\]"),
        (jax.numpy.array([0, np.inf]), {}, "NaN or infinity"),
        (np.ma.masked_equal([0.0, 1.0], 1), {}, "NaN or infinity"),
        ([1e300, 0], {}, "float32"),
        ([1e-60, 0], {}, "float32"),
        ([1j, 0], {}, "real numbers"),
        ([], {}, "last axis"),
        (1.0, {}, "last axis"),
        (np.broadcast_to(0.0, 2**24 + 1), {}, "cut it"),
        (T, {"trials": 0}, "trials"),
        (T, {"modes": 0}, "modes"),
        (T, {"sifts": 0}, "sifts"),
        (T, {"noise": -1.0}, "noise"),
        (T, {"key": 0}, "jax.random.key"),
        (T, {"key": None}, "jax.random.key"),
    ],
)
def test_refuses(x, options, message):
    with pytest.raises(InputError, match=message):
        eemd(x, **{"key": KEY} | options)


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_lowers_for_accelerators(platform):
    signals = jax.ShapeDtypeStruct((4, N), np.float32)
    text = jax.export.export(jax.jit(eemd), platforms=[platform])(signals, KEY).mlir_module()
    assert "callback" not in text
    assert "xla_cpu_small_call" not in text


def test_an_accelerator_gives_the_modes_of_the_oracle(as_accelerator, monkeypatch):
    """No other test has signals of 90 samples, so the program is traced here, with the accelerator's branches."""
    monkeypatch.setattr(decomposition, "SMALL_CALL_LANES", 2)
    monkeypatch.setattr(decomposition, "ACCELERATOR_LANES", 8)
    x = np.random.default_rng(0).normal(size=(11, 90))
    with as_accelerator():
        modes = emd(x, modes=3, sifts=2)
    np.testing.assert_allclose(modes, [oracles.emd(each, modes=3, sifts=2) for each in x], atol=1e-4)


def test_beside_an_accelerator_a_small_call_gives_exactly_what_a_cpu_gives(as_accelerator):
    expected = ensemble(NOISE)
    with as_accelerator():
        np.testing.assert_array_equal(ensemble(NOISE), expected)


@pytest.mark.parametrize(("count", "most"), [(1, 1), (5, 8), (10_000, 268)])
def test_an_accelerator_sifts_no_more_lanes_than_the_batch_needs(as_accelerator, count, most):
    with as_accelerator():
        program = str(jax.make_jaxpr(lambda x: eemd(x, KEY, 100))(jax.ShapeDtypeStruct((count, N), np.float32)))
    lanes = max(map(int, re.findall(rf"f32\[{(N + 1) // 2},2,(\d+)\]", program)))
    assert 100 * most <= lanes < 100 * most + 8


def test_sifting_is_one_kernel_on_a_cpu():
    """Nothing but speed would show that a new XLA ignores the request."""
    marked = jax.jit(lambda x: sifting._as_one_kernel(lambda y: jax.lax.cumsum(y) + 1, x))
    assert 'xla_cpu_small_call="true"' in marked.trace(T).lower(lowering_platforms=("cpu",)).compile().as_text()


def test_the_package_does_not_import_jax():
    code = "import sys, ppgjax.signal; sys.exit('jax' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_emd_agrees_with_pyemd_on_real_ppg(segments):
    theirs = [PyEMD.EMD(FIXE=10)(x)[0] for x in segments]
    ours = emd(segments)[:, 0]
    assert np.median([correlation(a[INNER], b[INNER]) for a, b in zip(ours, theirs, strict=True)]) > 0.99


def test_eemd_agrees_with_pyemd_on_real_ppg(segments):
    x = segments[0]
    peer = PyEMD.EEMD(TRIALS, 0.2 * x.std() / np.ptp(x), parallel=False, FIXE=10)
    peer.noise_seed(0)
    ours, theirs = ensemble(x), peer.eemd(x, max_imf=5)
    # The two draw different noise, which shows more in the weaker mode.
    for mode, least in zip(np.argsort(ours[:5].var(1))[-2:], (0.95, 0.99), strict=True):
        assert correlation(ours[mode], theirs[mode]) > least
        assert ours[mode].std() == pytest.approx(theirs[mode].std(), rel=0.15)
