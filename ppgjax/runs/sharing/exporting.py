"""The encoding and the network as one `jax.export` file, which runs on a CPU, GPU or TPU without ppgjax."""

import contextlib
import dataclasses
import io
import struct
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np
from jax.interpreters import mlir
from jaxlib.mlir.dialects import stablehlo
from jaxtyping import Array

from ppgjax.io.paths import Location, write
from ppgjax.runs.estimators.base import Step

PROGRAM = "model.jaxexport"
EXAMPLE = "example.npz"
PLATFORMS = ("cpu", "cuda", "rocm", "tpu")
# What JAX 0.7.2, which Colab has, can read: the versions of StableHLO and of the file's format.
COLAB_STABLEHLO, COLAB_FORMAT = "1.12.1", 3
VERSION_FIELD, OLD_DEVICES_FIELD, DEVICES_FIELD = 0, 6, 18  # Their numbers in JAX's serialization.fbs.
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
    write(folder / PROGRAM, _for_colab(program))
    file = io.BytesIO()
    np.savez(file, allow_pickle=False, **example)
    write(folder / EXAMPLE, file.getvalue())
    return program


def _for_colab(program: jax.export.Exported) -> bytes:
    """Serialise a program so that JAX 0.7.2 reads it too, which `serialize` has no option for.

    The file is a flatbuffer, with a table of where each field's value lies. Later formats only add fields, but they
    leave the old field for the number of devices empty. So we point that at the value of the new one.
    """
    with mlir.make_ir_context() as context:
        module = stablehlo.deserialize_portable_artifact(context, program.mlir_module_serialized)
        older = stablehlo.serialize_portable_artifact(module, COLAB_STABLEHLO, True)
    content = dataclasses.replace(program, mlir_module_serialized=older).serialize()

    (root,) = struct.unpack_from("<I", content)
    table = root - struct.unpack_from("<i", content, root)[0]
    (table_bytes,) = struct.unpack_from("<H", content, table)
    places = np.frombuffer(content, "<u2", table_bytes // 2, table)[2:]  # A view. Two sizes come before the fields.
    if len(places) > DEVICES_FIELD:
        places[OLD_DEVICES_FIELD] = places[DEVICES_FIELD]
    struct.pack_into("<H", content, root + int(places[VERSION_FIELD]), COLAB_FORMAT)
    return bytes(content)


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
