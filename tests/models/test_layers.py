import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal
from flax import nnx

from ppgjax.errors import InputError
from ppgjax.models import convolution, winograd
from ppgjax.models.image import depthwise
from ppgjax.models.image.convnext import GlobalResponseNorm
from ppgjax.models.image.pooling import flatten_grid, max_pool
from ppgjax.models.layers import BatchNorm, Conv, LayerNorm, Linear, Patches, dropout, randomise


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def with_gradients(function, x, kernel):
    output, backward = jax.vjp(function, x, kernel)
    return output, *backward(jnp.cos(output) + x)


@pytest.mark.parametrize(
    ("shape", "size", "gain"),
    [((2, 9, 5, 3), 7, 1), ((1, 1, 1, 4), 3, 1), ((2, 4, 6, 2), 3, 0)],
    ids=["oblong", "one pixel", "zero kernel"],
)
def test_depthwise_on_cpus_matches_xlas_own_with_gradients(shape, size, gain):
    x, kernel = normal(*shape), gain * normal(size, size, 1, shape[3], seed=1)
    both = jax.jit(lambda *inputs: [with_gradients(f, *inputs) for f in (depthwise._on_cpu, depthwise._standard)])
    for ours, standard in zip(*both(x, kernel), strict=True):
        np.testing.assert_allclose(ours, standard, atol=1e-4)


@pytest.mark.parametrize(("height", "width", "stride"), [(1, 1, 1), (2, 3, 1), (4, 5, 2), (7, 6, 2)])
def test_maps_smaller_and_larger_than_the_kernel_are_convolved_alike(height, width, stride):
    layer, x, kernel = Conv(2, 1, 3, stride), normal(2, height, width, 2), normal(3, 3, 2, 1, seed=1)
    layer.kernel[...] = kernel
    padded = np.pad(x, ((0, 0), (1, 1), (1, 1), (0, 0)))
    expected = [scipy.signal.correlate(image, kernel[..., 0], "valid")[::stride, ::stride] for image in padded]
    np.testing.assert_allclose(jax.jit(Conv.__call__)(layer, x), expected, atol=1e-5)


def test_patches_are_a_strided_correlation():
    layer, x, kernel = Patches(3, 1, 4), normal(1, 9, 14, 3), normal(4, 4, 3, 1, seed=1)
    layer.kernel[...] = kernel
    expected = scipy.signal.correlate(x[0], kernel[..., 0], "valid")[::4, ::4]
    np.testing.assert_allclose(jax.jit(Patches.__call__)(layer, x)[0], expected, atol=1e-5)


def test_max_pool_gives_the_gradient_of_a_tie_to_the_first_pixel():
    gradient = jax.jit(jax.grad(lambda x: max_pool(x, 2, 2).sum()))(np.ones((1, 2, 2, 1), np.float32))
    assert gradient.ravel().tolist() == [1, 0, 0, 0]


@pytest.mark.parametrize("place", range(4))
def test_max_pool_does_not_hide_nan(place):
    x = np.where(np.arange(4) == place, np.nan, 1).astype(np.float32).reshape(1, 2, 2, 1)
    assert np.isnan(jax.jit(max_pool, static_argnums=(1, 2))(x, 2, 2)).all()


def test_adaptive_pooling_overlaps_its_cells_and_flattens_by_channel():
    x = normal(1, 3, 3, 2)
    expected = [x[0, i : i + 2, j : j + 2, channel].mean() for channel, i, j in np.ndindex(2, 2, 2)]
    np.testing.assert_allclose(jax.jit(flatten_grid, static_argnums=1)(x, 2)[0], expected, atol=1e-6)


def test_batch_norm_tracks_the_unbiased_variance_in_training_only():
    norm, x = BatchNorm(2), 3 + 2 * normal(2, 2, 1, 2)
    call = nnx.jit(BatchNorm.__call__, static_argnums=2)
    call(norm, x, False)
    call(norm, x, True)
    np.testing.assert_allclose(norm.mean[...], 0.1 * x.mean((0, 1, 2)), rtol=1e-5)
    np.testing.assert_allclose(norm.var[...], 0.9 + 0.1 * x.var((0, 1, 2), ddof=1), rtol=1e-5)


def test_batch_norm_refuses_to_train_on_one_value():
    with pytest.raises(InputError, match="batch of 2"):
        nnx.eval_shape(lambda: BatchNorm(2)(jnp.ones((1, 1, 1, 2)), True))


def test_statistics_of_bfloat16_are_taken_in_float32():
    # The mean, 257, lies between two bfloat16 numbers.
    x = jnp.asarray(np.tile([256.0, 258.0], 4).reshape(2, 2, 2, 1), jnp.bfloat16)
    norm = BatchNorm(1)
    by_batch = nnx.jit(lambda norm, x: norm(x, True))(norm, x)
    by_layer = jax.jit(LayerNorm.__call__)(LayerNorm(2), x[..., 0])
    for unit in (by_batch, by_layer):
        assert unit.dtype == jnp.bfloat16
        assert np.ravel(unit).tolist() == [-1, 1] * 4
    assert norm.mean[...].item() == pytest.approx(25.7)


def test_response_norm_has_a_finite_gradient_on_a_blank_image():
    gradients = jax.jit(jax.grad(lambda pair: pair[0](pair[1]).sum()))((GlobalResponseNorm(3), jnp.zeros((1, 2, 2, 3))))
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradients))


@pytest.mark.parametrize("side", [1, 4])
def test_response_norm_and_the_layer_after_it_follow_the_formula_on_small_and_large_maps(side):
    x, norm, linear = normal(2, side, side, 6), GlobalResponseNorm(6), Linear(6, 3)
    scale, bias, kernel = normal(1, 1, 1, 6, seed=1), normal(1, 1, 1, 6, seed=2), normal(6, 3, seed=3)
    norm.scale[...], norm.bias[...], linear.kernel[...] = scale.ravel(), bias.ravel(), kernel
    lengths = np.linalg.norm(x, axis=(1, 2), keepdims=True)
    expected = (x + scale * x * lengths / lengths.mean(-1, keepdims=True) + bias) @ kernel
    np.testing.assert_allclose(norm.then(linear, jnp.asarray(x)), expected, atol=1e-4)


def test_dropout_keeps_the_mean_and_each_index_has_its_own_mask():
    x = jnp.ones(20_000)
    first, second = np.asarray(jax.jit(lambda key: [dropout(x, 0.6, key, i) for i in (0, 1)])(jax.random.key(0)))
    assert first.mean() == pytest.approx(1, abs=0.03)
    assert np.mean(first == 0) == pytest.approx(0.6, abs=0.02)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.03
    assert dropout(x, 0.6, None) is x


def test_each_kernel_gets_its_own_noise_at_its_own_spread():
    layers = nnx.List([Linear(200, 300), Linear(200, 300, std=0.02)])
    nnx.jit(randomise)(layers, jax.random.key(0))
    he, narrow = (np.ravel(layer.kernel[...]) for layer in layers)
    assert (he.std(), narrow.std()) == pytest.approx((0.1, 0.02), rel=0.02)
    assert abs(np.corrcoef(he, narrow)[0, 1]) < 0.02


@pytest.mark.parametrize(("size", "stride", "padding"), [(7, 2, 3), (4, 3, 0)])
def test_the_cpus_convolution_has_xlas_gradients(size, stride, padding):
    rng, widths = np.random.default_rng(0), ((padding, padding),) * 2
    x, kernel = (jnp.asarray(rng.normal(size=shape), jnp.float32) for shape in [(3, 11, 14, 2), (size, size, 2, 5)])
    ours, theirs = (
        jax.jit(jax.grad(lambda x, kernel, f=f: jnp.sin(f(x, kernel, stride, widths)).sum(), (0, 1)))(x, kernel)
        for f in (convolution.on_cpu, convolution.standard)
    )
    for one, other in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(one, other, atol=1e-3)


@pytest.mark.parametrize("size", [(9, 6), (11,)])
def test_winograds_convolution_has_xlas_outputs_and_gradients(size):
    x, kernel = normal(2, *size, 3), normal(*[3] * len(size), 3, 3, seed=1)
    standard = functools.partial(convolution.standard, stride=1, padding=((1, 1),) * len(size))
    both = jax.jit(lambda *inputs: [with_gradients(f, *inputs) for f in (winograd.convolve, standard)])
    for ours, theirs in zip(*both(x, kernel), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=2e-5 * np.abs(theirs).max())
