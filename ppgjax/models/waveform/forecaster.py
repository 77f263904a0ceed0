"""Ahn's network: a stacked LSTM whose last state gives a whole waveform. We add a head for a class."""

import math
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
import scipy
from flax import nnx
from jaxtyping import Array, Float
from ml_collections import ConfigDict

from ppgjax.models.heads import Mlp
from ppgjax.models.waveform.lstm import Lstm, States

EARLIER_STRIDE = 4  # The loss at earlier steps takes every fourth, since neighbouring steps give similar gradients.
HUBER_DELTA = 2.0  # Larger errors, which come from artefacts, count linearly instead of squared.
BLURS = (0.1, 2.0, 5.0)  # Gaussian widths in samples. Blurring allows for the uncertain timing of future beats.
CORRECTION = 0.1  # Scales the correction so that it learns slowly. Otherwise it adds more noise than it removes.


def layer_sizes(model: ConfigDict) -> list[int]:
    return [math.ceil(model.cells * share) for share in model.layers]


def _blurred_copies(x: Float[Array, "batch n"]) -> Float[Array, "batch copies n"]:
    """Copies of x under each of `BLURS`, and then the same copies multiplied by a ramp from 0 to 1."""
    samples = x.shape[1]
    blurs = np.array([scipy.ndimage.gaussian_filter1d(np.eye(samples), width) for width in BLURS])
    ramped = blurs * np.linspace(0, 1, samples)
    return jnp.einsum("bi,kij->bkj", x, jnp.array([*blurs, *ramped], x.dtype))


class Forecaster(nnx.Module):
    """An LSTM that predicts a waveform and a class. Its `lstm` and `waveform` layers are the paper's network.

    Args:
        residual: Whether to correct a simple forecast instead of predicting from nothing. The network then also reads
            how far that forecast misses the observed signal. It adds a mix of the forecast's blurred copies, and its
            own waveform, to the forecast.
    """

    def __init__(
        self, model: ConfigDict, samples: int, classes: int, residual: bool = False, *, rngs: nnx.Rngs
    ) -> None:
        widths = [1 + residual, *layer_sizes(model)]
        self.lstm = nnx.Sequential(*(Lstm(inputs, cells, rngs=rngs) for inputs, cells in pairwise(widths)))
        start: dict[str, Any] = {"kernel_init": nnx.initializers.zeros} if residual else {}
        self.waveform = nnx.Linear(widths[-1], samples, rngs=rngs, **start)
        self.gains = Mlp([widths[-1] + 1, 32, 2 * len(BLURS)], rngs=rngs) if residual else None
        self.head = Mlp([widths[-1], *model.head, classes], rngs=rngs)
        self.samples = samples
        self.head_gradient = model.head_gradient
        self.earlier_weight = model.earlier_weight

    def __call__(self, x: Float[Array, "batch n"], key: Array | None = None) -> list[Array]:
        """Predict the waveform and the class.

        Args:
            x: Pieces of `samples` values, end to end. First comes the observed signal. A `residual` network takes two
                more: the simple forecast of the observed signal, and of the output. In training x must end in the true
                output, which only the loss reads.

        Returns the waveform, shaped (batch, samples), and the logits, shaped (batch, classes). In training, unless
        `model.earlier_weight` is 0, a third array holds each example's loss at earlier steps.
        """
        observed, guessed_past, guessed_future, states = self._run_lstm(x)
        pooled = states.mean(axis=0)
        detached = jax.lax.stop_gradient(pooled)
        waveform = self.waveform(states[-1])
        if self.gains is not None:
            log_error = jnp.log(jnp.square(observed - guessed_past).mean(axis=1, keepdims=True) + 1e-3)
            gains = self.gains(jnp.concatenate([pooled, log_error], axis=1))
            blurred = jnp.einsum("bk,bkn->bn", gains, _blurred_copies(guessed_future))
            waveform = guessed_future + CORRECTION * (waveform + blurred)
        # This equals `pooled`, but passes only the share `head_gradient` of the head's gradient to the LSTM.
        logits = self.head(detached + self.head_gradient * (pooled - detached))
        if key is None or not self.earlier_weight:
            return [waveform, logits]
        return [waveform, logits, self._earlier_loss(states, x)]

    def embed(self, x: Float[Array, "batch n"]) -> Float[Array, "batch cells"]:
        *_, states = self._run_lstm(x)
        return states.mean(axis=0)

    def _run_lstm(self, x: Array) -> tuple[Array, Array, Array, States]:
        """The first three pieces of x, and the LSTM's states. Only a residual network uses the second and third."""
        observed, guessed_past, guessed_future = (x[:, i * self.samples : (i + 1) * self.samples] for i in range(3))
        channels = [observed.T]
        if self.gains is not None:
            channels.append(jnp.abs(observed - guessed_past).T)
        return observed, guessed_past, guessed_future, self.lstm(jnp.stack(channels, axis=-1))

    def _earlier_loss(self, states: States, x: Float[Array, "batch n"]) -> Float[Array, " batch"]:
        """An extra loss, which asks the state k steps before the last to predict the waveform k samples earlier."""
        back = np.arange(0, 0.8 * self.samples, EARLIER_STRIDE, dtype=int)  # The first steps have seen too little.
        padded = jnp.pad(x, ((0, 0), (self.samples, 0)))
        expected = padded[:, x.shape[1] - back[:, None] + np.arange(self.samples)]
        predicted = self.waveform(states[self.samples - 1 - back]).swapaxes(0, 1)
        return self.earlier_weight * optax.huber_loss(predicted, expected, delta=HUBER_DELTA).mean(axis=(1, 2))
