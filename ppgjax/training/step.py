"""The training state, and one compiled step."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array
from ml_collections import ConfigDict

from ppgjax.data.batches import Batch
from ppgjax.errors import choose
from ppgjax.registry import look_up
from ppgjax.training import mesh
from ppgjax.training.model import Model, Weights, in_backbone
from ppgjax.training.optimizers import make_optimizer

# {"weights": Weights, "optimizer": its state}, and with `train.average` an "average" of the weights
State = dict[str, Any]

# The type of the arrays, and the precision of their products. Left alone, a TPU would multiply float32 in bfloat16.
PRECISIONS = {
    "float32": (jnp.float32, "float32"),
    "tensorfloat32": (jnp.float32, "tensorfloat32"),
    "bfloat16": (jnp.bfloat16, "bfloat16"),
}


def first_state(train: ConfigDict, weights: Weights) -> State:
    state = {"weights": weights, "optimizer": make_optimizer(train, train.learning_rate).init(weights["params"])}
    return state | {"average": jax.tree.map(jnp.copy, weights)} if train.average else state


def placed_state(train: ConfigDict, weights: Weights) -> State:
    """Make the first state on every device."""
    return jax.jit(functools.partial(first_state, train), out_shardings=mesh.replicated())(mesh.replicate(weights))


@functools.partial(jax.jit, donate_argnums=0)
def averaged(average: Weights, weights: Weights, count: Array) -> Weights:
    """Add a step's weights to their running mean (Izmailov et al. 2018)."""

    def update(mean: Array, x: Array) -> Array:
        return mean + (x - mean) / count if jnp.issubdtype(x.dtype, jnp.floating) else x

    return jax.tree.map(update, average, weights)


def make_step(model: Model, train: ConfigDict, frozen: bool = False) -> Any:
    """Compile one step of training. A `frozen` backbone runs as in evaluation, and nothing in it changes.

    Returns:
        `step(state, batch, seed, number, rate, backbone_share=None)`, which gives the next state and the batch's mean
        loss. It reuses the old state's memory. `number` counts the steps from 0, and `backbone_share` scales the
        backbone's update.
    """
    augment = look_up({"": None}, train.augment, "train.augment")
    dtype, products = choose(PRECISIONS, train.precision, "train.precision")

    def step(
        state: State, batch: Batch, seed: Array, number: Array, rate: Array, backbone_share: Array | None = None
    ) -> tuple[State, Array]:
        key = jax.random.fold_in(jax.random.key(seed), number + 1)  # Number 0 made the first weights.

        def objective(params: dict[str, Array]) -> tuple[Array, dict[str, Array]]:
            if frozen:
                params = {name: jax.lax.stop_gradient(x) if in_backbone(name) else x for name, x in params.items()}
            weights = state["weights"] | {"params": params}
            outputs, stats = model.apply(weights, batch["inputs"], key, dtype, augment, frozen)
            return model.losses(outputs, batch["labels"]).mean(), stats

        params = state["weights"]["params"]
        with jax.default_matmul_precision(products):
            (loss, stats), gradients = jax.value_and_grad(objective, has_aux=True)(params)
        updates, optimizer_state = make_optimizer(train, rate).update(gradients, state["optimizer"], params)
        if backbone_share is not None:
            updates = {name: backbone_share * x if in_backbone(name) else x for name, x in updates.items()}
        params = {name: x + updates[name] for name, x in params.items()}
        return state | {"weights": {"params": params, "stats": stats}, "optimizer": optimizer_state}, loss

    return jax.jit(step, donate_argnums=0)
