"""A task's encoding and network as pure functions of their weights."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array

from ppgjax.data.batches import Fetch
from ppgjax.models.heads import Stacked
from ppgjax.tasks.base import Task
from ppgjax.tasks.targets import Target
from ppgjax.training import mesh

# {collection: {name: array}}: plain names keep checkpoints free of Flax's own types. Only "params" are trained;
# "stats" holds batch statistics, random states and frozen stages.
Weights = dict[str, dict[str, Any]]
# The name of a `Stacked` network's stages among the weights, and of their features among the inputs.
FROZEN = "frozen"
Pure = Callable[[Weights, Mapping[str, Array]], Any]


def weights_of(network: nnx.Module) -> Weights:
    weights: Weights = {"params": {}, "stats": {}}
    for path, variable in nnx.to_flat_state(nnx.state(network)):
        if not isinstance(variable, nnx.Intermediate):
            trained, (x,) = isinstance(variable, nnx.Param) and path[0] != FROZEN, jax.tree.leaves(variable)
            weights["params" if trained else "stats"][_name(path)] = jax.random.key_data(x) if _is_key(x) else x
    return weights


def in_backbone(name: str) -> bool:
    return "backbone" in name.split(".")


def _name(path: Sequence[Any]) -> str:
    return ".".join(map(str, path))


def _is_key(x: Any) -> bool:
    return hasattr(x, "dtype") and jnp.issubdtype(x.dtype, jax.dtypes.prng_key)


class Model:
    """A task's encoding, network and loss as pure functions. It holds no arrays: the weights are passed in.

    Of the `targets`, it keeps those that the network has an output for.
    """

    def __init__(self, task: Task, targets: Sequence[Target]) -> None:
        self.task, self.targets = task, [target for target in targets if target.size]
        self._random = jax.jit(lambda key: weights_of(task.network(self.targets, nnx.Rngs(key))))
        network = nnx.eval_shape(lambda: task.network(self.targets, nnx.Rngs(0)))
        self.stacked, self.has_heads = isinstance(network, Stacked), hasattr(network, "hidden")
        self._graph, self._state = nnx.split(network)
        self.shapes = jax.eval_shape(lambda state: weights_of(nnx.merge(self._graph, state)), self._state)
        self._compiled = functools.cache(compile_precisely)

    def network(self, weights: Weights) -> Any:
        """Build the task's network around these weights."""
        values = weights["params"] | weights["stats"]

        def filled(path: Sequence[Any], variable: Any) -> Any:
            x = values[_name(path)]
            return jax.tree.map(lambda blank: jax.random.wrap_key_data(x) if _is_key(blank) else x, variable)

        return nnx.merge(self._graph, nnx.map_state(filled, self._state), copy=True)

    def initial_weights(self, key: Array, given: Weights | None = None) -> Weights:
        """Draw the weights that training starts from. Any `given` array replaces the random one of its name."""
        weights = self._random(key)
        for kind, arrays in (given or {}).items():
            weights[kind] |= {name: x for name, x in arrays.items() if name in weights[kind]}
        return weights

    def apply(
        self,
        weights: Weights,
        inputs: Mapping[str, Array],
        key: Array | None = None,
        dtype: Any = jnp.float32,
        augment: Callable[[Array, Array], Array] | None = None,
        frozen_backbone: bool = False,
    ) -> tuple[list[Any], dict[str, Array]]:
        """Encode a batch and run the network on it. A key means training. Returns the outputs and the new "stats"."""
        encoding_key, network_key = (None, None) if key is None else jax.random.split(key)
        network = self.network(weights | {"params": _cast(weights["params"], dtype)})
        if frozen_backbone:
            nnx.Module.set_attributes(network, backbone_learns=False, raise_if_not_found=False)
        if FROZEN in inputs:
            outputs = network.top(_cast(inputs[FROZEN], dtype), network_key)
        else:
            x = self.task.encode(inputs, encoding_key)
            x = augment(x, jax.random.fold_in(key, 2)) if augment and key is not None else x
            outputs = network(_cast(x, dtype), network_key)
        return _cast((outputs, weights_of(network)["stats"]), jnp.float32)

    def losses(self, outputs: Sequence[Any], labels: Sequence[Any], validating: bool = False) -> Array:
        return self.task.losses(self.targets, outputs, labels, validating)

    def in_batches(self, method: Pure, weights: Weights, fetch: Fetch, rows: np.ndarray) -> Iterator[Any]:
        """Run one of the methods below over some examples, on all devices. Each method is compiled once."""
        compiled = functools.partial(self._compiled(method), weights)
        return mesh.map_examples(compiled, fetch, rows, self.task.config.train.batch_size)

    def outputs(self, weights: Weights, inputs: Mapping[str, Array]) -> tuple[list[Any], Mapping[str, Array]]:
        """Give the network's outputs for a batch, and the batch itself, since no one process has read all of it."""
        return self.apply(weights, inputs)[0], inputs

    def encode(self, weights: Weights, inputs: Mapping[str, Array]) -> Array:
        """Give the network's input for a batch, such as the images. The weights are not used."""
        return self.task.encode(inputs)

    def embed(self, weights: Weights, inputs: Mapping[str, Array]) -> Array:
        """Give the backbone's features of a batch, as (batch, features)."""
        return self.network(weights).embed(self.task.encode(inputs))

    def hidden(self, weights: Weights, inputs: Mapping[str, Array]) -> list[Array]:
        """Give what each head's last layer reads of a batch, each as (batch, units)."""
        return self.network(weights).hidden(self.task.encode(inputs))

    def frozen_features(self, weights: Weights, inputs: Mapping[str, Array]) -> Array:
        """Give what the frozen stages of a `Stacked` network make of a batch."""
        return self.network(weights).features(self.task.encode(inputs))


def compile_precisely(method: Pure) -> Any:
    """Compile a function for evaluation, with full float32 products. A TPU's default is bfloat16, and a GPU's TF32."""

    def precise(weights: Weights, inputs: Mapping[str, Array]) -> Any:
        with jax.default_matmul_precision("float32"):
            return method(weights, inputs)

    return jax.jit(precise, out_shardings=mesh.replicated())


def _cast(tree: Any, dtype: Any) -> Any:
    return jax.tree.map(lambda x: x.astype(dtype) if jnp.issubdtype(x.dtype, jnp.floating) else x, tree)
