"""Layers that have one form for CPUs and another for accelerators compute the same in both."""

import jax
import numpy as np
import pytest
from flax import nnx

from ppgjax.models.image.convnext import GlobalResponseNorm
from ppgjax.models.image.depthwise import Depthwise
from ppgjax.models.image.pooling import max_pool
from ppgjax.models.layers import Conv, Linear
from ppgjax.models.waveform.layers import halve
from ppgjax.models.waveform.lstm import Lstm
from ppgjax.models.waveform.resnet import Block

# The modules of each case, and how they are applied to maps of shape (2, 10, 10, 3).
CASES = {
    "sliding": (lambda: [Linear(18, 2)], lambda x, layer: layer.slide(x, (2, 3), 2)),
    "wide convolution": (lambda: [Conv(3, 64, 3)], lambda x, layer: layer(x)),
    "small map": (lambda: [Conv(3, 2, 5, 2)], lambda x, layer: layer(x[:, :5, :4])),
    "depthwise": (lambda: [Depthwise(3, 3)], lambda x, layer: layer(x[:, :7])),
    "response norm": (lambda: [GlobalResponseNorm(3), Linear(3, 2)], lambda x, norm, layer: norm.then(layer, x)),
    "pooling": (list, lambda x: max_pool(x, 3, 2, 1, ceil=True)),
    "halving": (list, lambda x: halve(x[:, 0])),
    "lstm": (lambda: [Lstm(3, 2, rngs=nnx.Rngs(0))], lambda x, layer: layer(x[0, :7])),
}


@pytest.mark.parametrize("name", CASES)
def test_outputs_and_gradients_agree(name, as_accelerator):
    (make, apply), rng = CASES[name], np.random.default_rng(0)
    graph, weights = nnx.split(make())
    weights = jax.tree.map(lambda zeros: rng.standard_normal(zeros.shape, np.float32), weights)
    x = rng.standard_normal((2, 10, 10, 3), np.float32)

    def results(weights, x):
        output, backward = jax.vjp(lambda weights, x: apply(x, *nnx.merge(graph, weights)), weights, x)
        return jax.tree.leaves([output, backward(output)])

    def both(weights, x):
        on_cpu = results(weights, x)
        with as_accelerator():
            return on_cpu, results(weights, x)

    for on_cpu, on_accelerator in zip(*jax.jit(both)(weights, x), strict=True):
        np.testing.assert_allclose(on_accelerator, on_cpu, atol=1e-5 * np.abs(on_cpu).max())


def test_the_shortcut_of_a_resnet_is_kept_from_its_slice_on_gpus():
    """Without the barrier, XLA aborts the process while it compiles the step."""
    graph, weights = nnx.split(nnx.eval_shape(lambda: Block(3, 4)))
    gradient = jax.jit(jax.grad(lambda x, weights: nnx.merge(graph, weights)(x, False).sum()))
    traced = gradient.trace(np.ones((2, 8, 3), np.float32), weights)
    assert "optimization_barrier" in traced.lower(lowering_platforms=("cuda",)).as_text()
