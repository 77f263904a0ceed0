"""The encoding and the network as one `jax.export` file, which runs on a CPU, GPU or TPU without ppgjax."""

import contextlib
import io
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ppgjax.data.simulator import simulate
from ppgjax.io.paths import Location, write
from ppgjax.runs.estimators import NeuralEstimator
from ppgjax.tasks.targets import Category, Number

PROGRAM = "model.jaxexport"
EXAMPLE = "example.npz"
PLATFORMS = ("cpu", "cuda", "rocm", "tpu")
EXAMPLE_SECONDS = 40.0
# By default a program records the file and line that each of its operations came from.
WITHOUT_LOCATIONS = {"jax_traceback_in_locations_limit": 0, "jax_hlo_source_file_canonicalization_regex": ".*"}


def write_export(estimator: NeuralEstimator, folder: Location) -> jax.export.Exported:
    """Write the program, with the weights inside it, and an input for it from a simulated person.

    The program takes a dict of the arrays that the task prepares, with any number of rows. It returns a dict with each
    target in its unit, a class as its probabilities, and for a network without targets the `features`.
    """
    example = _example(estimator)
    weights = jax.tree.map(jnp.asarray, jax.device_get(estimator.weights))  # On one device, however many are here.

    def one_window(arrays: Mapping[str, Array]) -> dict[str, Array]:
        with jax.default_matmul_precision("float32"):
            estimates = _estimates(estimator, weights, {name: x[None] for name, x in arrays.items()})
        return {name: x[0] for name, x in estimates.items()}

    # Mapping over single windows leaves the batch's size open, although the graph kernel needs to know its own.
    (rows,) = jax.export.symbolic_shape("rows")
    shapes = {name: jax.ShapeDtypeStruct((rows, *x.shape[1:]), x.dtype) for name, x in example.items()}
    with _without_locations():
        program = jax.export.export(jax.jit(jax.vmap(one_window)), platforms=PLATFORMS)(shapes)
    write(folder / PROGRAM, bytes(program.serialize()))
    file = io.BytesIO()
    np.savez(file, allow_pickle=False, **example)
    write(folder / EXAMPLE, file.getvalue())
    return program


def _example(estimator: NeuralEstimator) -> dict[str, np.ndarray]:
    """The prepared arrays of the first window of a simulated recording."""
    task = estimator.task
    arrays = task.prepare(task.windows(simulate(seed=0, index=0, seconds=EXAMPLE_SECONDS))[:1])
    batch = task.read_batch(lambda rows: {name: x[rows] for name, x in arrays.items()}, np.arange(1))
    return {name: x.astype(jax.dtypes.canonicalize_dtype(x.dtype)) for name, x in batch.items()}


def _estimates(estimator: NeuralEstimator, weights: Any, batch: Mapping[str, Array]) -> dict[str, Array]:
    """What `Target.decode` and the shrinkage do on the host, as part of the program."""
    model, shrinkage = estimator.model, estimator.manifest.fitted.get("shrinkage", {})
    if not model.targets:
        return {"features": model.embed(weights, batch)}
    estimates = {}
    for target, output in zip(model.targets, model.apply(weights, batch)[0], strict=False):
        if isinstance(target, Category):
            estimates[target.name] = jax.nn.softmax(output, axis=1)
        elif isinstance(target, Number):
            estimates[target.name] = output[:, 0] * target.scale + target.mean
        else:
            estimates[target.name] = output * target.scale + target.offset
    for name, to in shrinkage.items():
        estimates[name] = to["centre"] + to["slope"] * (estimates[name] - to["centre"])
    return estimates


@contextlib.contextmanager
def _without_locations() -> Iterator[None]:
    before = {name: getattr(jax.config, name) for name in WITHOUT_LOCATIONS}
    try:
        for name, value in WITHOUT_LOCATIONS.items():
            jax.config.update(name, value)
        yield
    finally:
        for name, value in before.items():
            jax.config.update(name, value)
