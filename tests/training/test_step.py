import jax
import numpy as np
import pytest
from flax import nnx

from ppgjax.config.declarations import complete
from ppgjax.methods.vgtl_bp import VgtlBp
from ppgjax.models.heads import Mlp, Network
from ppgjax.tasks.targets import Number
from ppgjax.training.model import Model
from ppgjax.training.step import first_state, make_step

X, Y = np.random.default_rng(0).normal(size=(2, 16, 3)).astype(np.float32)


class Dense(Mlp):
    def __call__(self, x, key=None):
        return [super().__call__(x)]


class Plain(VgtlBp):
    def encode(self, inputs, key=None):
        return inputs["x"]

    def network(self, targets, rngs: nnx.Rngs):
        return Dense([3, 8, 1], rngs=rngs)


def trained(config, size):
    model = Model(Plain(complete(config)), [Number("y", "", 0.0, 1.0, "mse")])
    state, step = first_state(config.train, model.initial_weights(jax.random.key(0))), make_step(model, config.train)
    for number, rows in enumerate(np.tile(np.arange(16), 3).reshape(-1, size)):
        state, _ = step(state, {"inputs": {"x": X[rows]}, "labels": [Y[rows, 0]]}, 0, number, 0.01)
    return np.concatenate([x.ravel() for x in jax.tree.leaves(state["weights"])])


def test_accumulated_batches_make_one_large_batch(tiny):
    np.testing.assert_allclose(trained(tiny(train__accumulate=4), 4), trained(tiny(), 16), atol=1e-5)


def test_bfloat16_follows_float32_and_keeps_float32_weights(tiny):
    rough, fine = trained(tiny(train__precision="bfloat16"), 16), trained(tiny(), 16)
    assert rough.dtype == np.float32
    assert 0 < np.median(np.abs(rough - fine)) < 1e-3


@pytest.mark.parametrize(("precision", "products"), [("float32", "HIGHEST"), ("tensorfloat32", "HIGH")])
def test_every_product_on_a_tpu_has_the_precision_asked_for(tiny, precision, products):
    config = tiny(train__precision=precision)
    model = Model(Plain(complete(config)), [Number("y", "", 0.0, 1.0, "mse")])
    state = jax.eval_shape(lambda weights: first_state(config.train, weights), model.shapes)
    traced = make_step(model, config.train).trace(state, {"inputs": {"x": X}, "labels": [Y[:, 0]]}, 0, 0, 0.01)
    text = traced.lower(lowering_platforms=("tpu",)).as_text()
    assert text.count(f"precision = [{products}, {products}]") == text.count("dot_general") > 2


@pytest.mark.parametrize("frozen", [False, True])
def test_a_frozen_backbone_keeps_its_batch_statistics_while_the_heads_learn(tiny, frozen):
    class Normalised(Plain):
        def network(self, targets, rngs):
            return Network(nnx.BatchNorm(3, rngs=rngs), [], [1], width=3, centre=True, rngs=rngs)

    config = tiny()
    model = Model(Normalised(complete(config)), [Number("y", "", 0.0, 1.0, "mse")])
    before = jax.tree.map(np.array, model.initial_weights(jax.random.key(0)))
    batch = {"inputs": {"x": X}, "labels": [Y[:, 0]]}
    state, _ = make_step(model, config.train, frozen)(first_state(config.train, before), batch, 0, 0, 0.01)
    moved = {name.split(".")[0] for name, x in state["weights"]["stats"].items() if (x != before["stats"][name]).any()}
    assert moved == ({"centre"} if frozen else {"centre", "backbone"})
