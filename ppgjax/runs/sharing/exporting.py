"""The encoding and the network as one `jax.export` file, which runs on a CPU, GPU or TPU without ppgjax."""

import contextlib
import io
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from ppgjax.io.paths import Location, write
from ppgjax.runs.estimators.base import Step

PROGRAM = "model.jaxexport"
EXAMPLE = "example.npz"
PLATFORMS = ("cpu", "cuda", "rocm", "tpu")
# By default a program records the file and line that each of its operations came from.
WITHOUT_LOCATIONS = {"jax_traceback_in_locations_limit": 0, "jax_hlo_source_file_canonicalization_regex": ".*"}


def write_export(step: Step, folder: Location) -> jax.export.Exported:
    """Write the program, with the weights inside it, and an input for it from a simulated person.

    The program takes a dict of the arrays that the task prepares, with any number of rows. It returns a dict with each
    target in its unit, a class as its probabilities, and for a network without targets the `features`.
    """
    example: dict[str, Any] = {
        name: x.astype(jax.dtypes.canonicalize_dtype(x.dtype)) for name, x in step.example.items()
    }

    def one_window(arrays: Mapping[str, Array]) -> dict[str, Array]:
        with jax.default_matmul_precision("float32"):
            estimates = step.function({name: x[None] for name, x in arrays.items()})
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
