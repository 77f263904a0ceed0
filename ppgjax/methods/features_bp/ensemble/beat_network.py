"""A small 1D ResNet as a member of the ensemble. The last columns of its table are the points of the typical beat."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import nnx

from ppgjax.methods.features_bp.ensemble.arrays import Arrays, Estimates, Table, nest, under
from ppgjax.models.waveform.resnet import BeatResNet
from ppgjax.training.model import weights_of

BEAT_POINTS = 32
BATCH = 32
CHUNK = 256  # Prediction runs on padded chunks of this many rows, so that it is compiled once.


def fit_resnet(x: Table, y: Estimates, seed: int, *, width: int, steps: int, rate: float, decay: float) -> Arrays:
    """Train the network with AdamW on the absolute error.

    The number of steps is fixed, so that no subjects have to be held out for early stopping.
    """
    beats = _channels(x)
    scaling = {"mean": beats.mean(axis=0), "scale": beats.std(axis=0).mean(axis=0) + 1e-6}
    sizes = (width, x.shape[1] - BEAT_POINTS, y.shape[1])
    start, step = _training(sizes, steps, rate, decay)
    data = (*_inputs(scaling, x), y.astype(np.float32))
    state = start(seed)
    for rows in np.random.default_rng(seed).integers(len(x), size=(steps, BATCH)):
        state = step(state, *(array[rows] for array in data))
    return {"sizes": np.array(sizes), **scaling, **nest("params", jax.device_get(state[0]))}


def resnet_estimates(model: Arrays, x: Table) -> Estimates:
    _, forward = _network(tuple(model["sizes"].tolist()))
    params = under("params", model)
    inputs = _inputs(model, np.pad(x, ((0, -len(x) % CHUNK), (0, 0))))
    with jax.default_matmul_precision("float32"):
        chunks = [forward(params, *(array[row : row + CHUNK] for array in inputs)) for row in range(0, len(x), CHUNK)]
    return np.concatenate(chunks, dtype=float)[: len(x)]


def _channels(x: np.ndarray) -> np.ndarray:
    """The beat, its slope and its curvature. The differences wrap around, since a beat ends where it starts."""
    beat = x[:, -BEAT_POINTS:]
    before, after = np.roll(beat, 1, axis=1), np.roll(beat, -1, axis=1)
    return np.stack([beat, after - before, after - 2 * beat + before], axis=-1)


def _inputs(scaling: Arrays, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    beats = (_channels(x) - scaling["mean"]) / scaling["scale"]
    return beats.astype(np.float32), x[:, :-BEAT_POINTS].astype(np.float32)


@functools.cache
def _network(sizes: tuple[int, ...]) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Two functions: one builds the network from a seed, and the other predicts from named parameters and inputs."""
    width, features, targets = sizes

    def build(seed: Any) -> BeatResNet:
        return BeatResNet((3, width, width, width), BEAT_POINTS, features, targets, rngs=nnx.Rngs(jax.random.key(seed)))

    def forward(params: dict[str, Any], beats: Any, features: Any) -> Any:
        filled = nnx.map_state(lambda path, variable: variable.replace(params[".".join(map(str, path))]), state)
        return nnx.merge(graph, filled)(beats, features)

    graph, state = nnx.split(nnx.eval_shape(lambda: build(0)))
    return build, jax.jit(forward)


@functools.cache
def _training(sizes: tuple[int, ...], steps: int, rate: float, decay: float) -> tuple[Any, Any]:
    """Two functions, compiled once for all folds: one makes the first state from a seed, and the other takes a step."""
    build, forward = _network(sizes)
    optimizer = optax.adamw(optax.cosine_decay_schedule(rate, steps), weight_decay=decay)

    def start(seed: Any) -> tuple[Any, Any]:
        params = weights_of(build(seed))["params"]
        return params, optimizer.init(params)

    def step(state: tuple[Any, Any], beats: Any, features: Any, y: Any) -> tuple[Any, Any]:
        params, moments = state
        gradients = jax.grad(lambda params: jnp.abs(forward(params, beats, features) - y).mean())(params)
        updates, moments = optimizer.update(gradients, moments, params)
        return optax.apply_updates(params, updates), moments

    return jax.jit(start), jax.jit(step, donate_argnums=0)
