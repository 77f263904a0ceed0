"""The one-dimensional residual network of Dall'Olio et al. (2020)."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float


class DallolioNet(nnx.Module):
    """Convolutions of one filter of `width` samples, with ELU. Each reads the input plus all earlier outputs."""

    def __init__(self, samples: int, depth: int, width: int, *, rngs: nnx.Rngs) -> None:
        self.features = samples
        limit = math.sqrt(3 / width)  # Glorot and Bengio (2010), for one channel in and out.
        self.kernels = nnx.Param(jax.random.uniform(rngs.params(), (depth, width), minval=-limit, maxval=limit))
        self.biases = nnx.Param(jnp.zeros(depth))

    def __call__(self, x: Float[Array, "batch samples"], key: Array | None = None) -> Float[Array, "batch samples"]:
        """The key is unused, as training changes nothing here."""
        for matrix, bias in zip(_as_matrices(self.kernels[...], x.shape[1]), self.biases[...], strict=True):
            x = x + jax.nn.elu(x @ matrix + bias)
        return x


def _as_matrices(kernels: Float[Array, "depth width"], samples: int) -> Float[Array, "depth n n"]:
    """Write each filter as a banded matrix. With one channel, a matrix product is faster than a convolution."""
    width = kernels.shape[1]
    taps = np.subtract.outer(np.arange(samples), np.arange(samples)) + (width - 1) // 2
    in_band = (taps >= 0) & (taps < width)
    return jnp.where(in_band[None], kernels[:, taps.clip(0, width - 1)], 0)
