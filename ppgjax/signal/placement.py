"""Where an array is worked on: by XLA, which compiles for each new shape, or on the host, which need not."""

from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np

AnyArray = jax.Array | np.ndarray


def is_on_device(x: object) -> bool:
    """Whether an array is being traced, as under `jit`, or lies on an accelerator."""
    if isinstance(x, jax.core.Tracer):
        return True
    return isinstance(x, jax.Array) and any(device.platform != "cpu" for device in x.devices())


def namespace(*arrays: object) -> ModuleType:
    """`jax.numpy` if any of the arrays is on a device, and otherwise NumPy."""
    return jnp if any(map(is_on_device, arrays)) else np
