"""Our model: a Gaussian process over one person's pressures (Rasmussen and Williams 2006, chapter 2).

The logarithm of a pressure is a function of the pulse's features, which everyone shares, plus a remainder that is the
person's own. Each cuff reading shows that remainder at one moment. The estimate adds a weighted sum of the remainders.
A reading weighs more if it is recent, if the pulse then was like the pulse now, and if its cuff errs little.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Bool, Float

HIDDEN = 16
SQUARE_SIZE = 0.6  # Of the squared features, beside the plain ones.
AGES_MINUTES = (0.0, 0.5, 1.0, 2.0, 4.0, 8.0, 15.0, 30.0, 60.0, 120.0, 240.0, 480.0)
# Adam moves all parameters equally fast. Each is multiplied by one of these, so that it crosses its own range in time.
LINEAR_PACE, HIDDEN_PACE, OUTPUT_PACE, LOG_PACE = 0.02, 0.2, 0.1, 4.0
# How much of the variance of each modelled value goes into that of SBP, DBP and the mean pressure, at the start.
FIRST_MIXTURE = ((0.02, 1e-4, 0.003), (0.02, 0.012, 0.015), (1e-4, 1e-4, 5e-4))


class Inputs(NamedTuple):
    """A batch of people's latest readings, and some later windows to estimate. Features are standardised.

    A shared tracker's exported program takes these arrays, for one window a row, but with features that are not
    standardised: the rows of `run.embed`, and their mean with weights that fall by 1/e every 30 s. NaN means no usable
    pulse. Without `tracking.shape`, the logarithm of the beat's length in seconds goes first. It also takes `bias`,
    0.6 of the cuff error, and `support`: 0, or how much better the pulse has foretold the readings than they did alone,
    summed in SDs. It returns `pressures`, their SDs as `spreads`, and the `trust` in the pulse, from 0 to 1.

    Attributes:
        windows: Each window's own features and their trailing mean, (batch, windows, 2, features).
        minutes: The time from the latest reading to each window, (batch, windows).
        readings: SBP, DBP and the mean pressure in mmHg, the latest first, (batch, readings, 3).
        errors: The SD of their errors in mmHg. It is large for a doubted reading, and for a mean that is only a guess.
        pulses: The features of the window that goes with each reading, (batch, readings, 2, features).
        ages: The minutes from each reading to the latest, (batch, readings).
        known: False for a place that only pads the readings, (batch, readings).
    """

    windows: Float[Array, "batch windows 2 features"]
    minutes: Float[Array, "batch windows"]
    readings: Float[Array, "batch readings 3"]
    errors: Float[Array, "batch readings 3"]
    pulses: Float[Array, "batch readings 2 features"]
    ages: Float[Array, "batch readings"]
    known: Bool[Array, "batch readings"]


class Kernel(NamedTuple):
    """How a person's remainders go together, with where training starts. Variances are shares of the slow drift's.

    Attributes:
        offset: The variance of a constant offset.
        quick: The variance of a quick drift.
        quick_minutes: The time in which the quick drift's correlation falls to 1/e.
        slow_minutes: The same for the slow drift.
        slopes: The variance that the person's own slopes on the features add.
        likeness: The variance of a function of the features that need not be linear.
        reach: The distance between two pulses, in SDs a feature, at which that function's correlation is 1/e.
        noise: The variance of what is peculiar to the moment of a reading.
        cuff: The variance that a cuff error of 10 mmHg adds to that.
    """

    offset: Array | float = 0.3
    quick: Array | float = 0.5
    quick_minutes: Array | float = 10.0
    slow_minutes: Array | float = 70.0
    slopes: Array | float = 0.7
    likeness: Array | float = 0.7
    reach: Array | float = 1.8
    noise: Array | float = 0.03
    cuff: Array | float = 2.0


class Constant(nnx.Variable):
    """An array of a module that the optimiser leaves alone."""


class Process(nnx.Module):
    """From `Inputs` to the three pressures of each window and their SDs, both in mmHg as (batch, windows, 3)."""

    def __init__(self, features: int, *, rngs: nnx.Rngs) -> None:
        self.level = Constant(jnp.zeros(3))  # The training people's mean of `to_modelled`.
        self.shift = nnx.Param(jnp.zeros(3))
        self.linear = nnx.Param(jnp.zeros((3 * features, 3)))
        self.hidden = nnx.Param(0.3 * jax.random.normal(rngs.params(), (2 * features, HIDDEN)))
        self.hidden_bias = nnx.Param(jnp.zeros(HIDDEN))
        self.output = nnx.Param(jnp.zeros((HIDDEN, 3)))
        self.relevance = nnx.Param(jnp.zeros(features))  # The logarithm of a feature's weight in the kernel.
        self.kernel = nnx.Param(jnp.asarray(np.outer(np.log(np.array(Kernel())), np.ones(3)) / LOG_PACE))
        self.mixture = nnx.Param(jnp.asarray(np.log(FIRST_MIXTURE) / LOG_PACE))
        self.floor = nnx.Param(jnp.zeros(3))
        self.ages = Constant(jnp.array(AGES_MINUTES))
        self.widths = nnx.Param(jnp.zeros((len(AGES_MINUTES), 3)))  # The logarithm of a factor on the SDs, by age.

    def __call__(self, inputs: Inputs, usual_level: bool = True) -> tuple[Array, Array]:
        """Without `usual_level`, the estimates return to the readings' own level, and not to the training people's."""
        count = inputs.ages.shape[1]
        features = jnp.concatenate([inputs.pulses, inputs.windows], axis=1)
        times = jnp.concatenate([-inputs.ages, inputs.minutes], axis=1)
        kernel = Kernel(*jnp.exp(LOG_PACE * self.kernel[...])[:, None, :, None, None])
        covariance, variance = self._covariance(kernel, times, features[:, :, 1], count)

        # From here on, the second axis counts the three modelled values.
        known = inputs.known[:, None, None, :]
        noise = kernel.noise + kernel.cuff * (inputs.errors.swapaxes(1, 2)[:, :, None] / 10) ** 2
        among = covariance[:, :, :count] * known * known.swapaxes(2, 3) + jnp.eye(count)[None, None] * noise
        inverse, towards = _inverse(among) * known, covariance[:, :, count:] * known
        shares = towards @ inverse
        variance = variance[:, :, count:] - (shares * towards).sum(axis=3)
        if not usual_level:  # Ordinary kriging: the weight that is left over goes to the readings' weighted mean.
            left, weights = 1 - shares.sum(axis=3, keepdims=True), inverse.sum(axis=2, keepdims=True)
            shares += left * weights / weights.sum(axis=3, keepdims=True)
            variance += left[..., 0] ** 2 / weights.sum(axis=3)

        shared = self._shared(features, inputs.known)
        remainders = to_modelled(inputs.readings) - shared[:, :count]
        modelled = shared[:, count:] + jnp.einsum("bvwr,brv->bwv", shares, remainders)
        return from_modelled(modelled), self._spreads(modelled, variance.swapaxes(1, 2), inputs.minutes)

    def penalty(self) -> Array:
        """The cost of large weights, which training adds to the loss."""
        costs = (1e-3, self.linear), (3e-4, self.hidden), (3e-3, self.output), (5e-4, self.relevance)
        return jnp.array([cost * jnp.sum(weights[...] ** 2) for cost, weights in costs]).sum()

    def _shared(self, features: Float[Array, "batch n 2 features"], known: Array) -> Float[Array, "batch n 3"]:
        both = features.reshape(*features.shape[:2], -1)
        terms = jnp.concatenate([both, SQUARE_SIZE * features[:, :, 1] ** 2], axis=2)
        hidden = jnp.tanh(HIDDEN_PACE * both @ self.hidden[...] + self.hidden_bias[None, None])
        found = LINEAR_PACE * (terms @ self.linear[...]) + OUTPUT_PACE * (hidden @ self.output[...])
        # It learns only from changes within a person. From their levels, it would learn to recognise the people.
        own_level = (known / jnp.maximum(known.sum(axis=1, keepdims=True), 1))[:, None] @ found[:, : known.shape[1]]
        found += jax.lax.stop_gradient(own_level) - own_level
        return self.level[None, None] + OUTPUT_PACE * self.shift[None, None] + found

    def _covariance(self, kernel: Kernel, times: Array, features: Array, count: int) -> tuple[Array, Array]:
        """That of all moments with the first `count`, as (batch, 3, moments, count), and each one's own variance."""
        features = features * jnp.exp(2 * self.relevance[None, None]) / np.sqrt(features.shape[2])
        product, squares = (features @ features[:, :count].swapaxes(1, 2))[:, None], (features**2).sum(axis=2)[:, None]
        apart = squares[..., None] + squares[:, :, None, :count] - 2 * product
        distance = jnp.where(apart > 1e-5, jnp.sqrt(jnp.maximum(apart, 1e-5)), 0)  # A root has no slope at 0.

        def covariance(minutes: Array | float, product: Array, distance: Array | float) -> Array:
            in_time = jnp.exp(-minutes / kernel.slow_minutes) + kernel.quick * jnp.exp(-minutes / kernel.quick_minutes)
            in_shape = kernel.slopes * product + kernel.likeness * jnp.exp(-distance / kernel.reach)
            return kernel.offset + in_time + in_shape

        minutes = jnp.abs(times[:, None, :, None] - times[:, None, None, :count])
        return covariance(minutes, product, distance), covariance(0.0, squares[..., None], 0.0)[..., 0]

    def _spreads(self, modelled: Array, variance: Array, minutes: Array) -> Array:
        """Turn the process's variances into SDs of the pressures. A higher pressure varies more."""
        sizes = jnp.exp(jax.lax.stop_gradient(modelled))[..., np.array([0, 1, 0])]
        mixed = (jnp.maximum(variance, 0) * sizes**2) @ jnp.exp(LOG_PACE * self.mixture[...])
        ages, factors = self.ages[None, None], jnp.exp(self.widths[...])
        passed = jnp.clip((minutes[..., None] - ages[..., :-1]) / jnp.diff(ages), 0, 1)
        by_age = factors[None, :1] + passed @ jnp.diff(factors, axis=0)  # Linear between the ages.
        return by_age * jnp.sqrt(mixed + jnp.exp(LOG_PACE * self.floor[None, None]))


def to_modelled(pressures: Float[Array, "... 3"]) -> Float[Array, "... 3"]:
    """The logarithms of the pulse pressure and of DBP, and the share of the pulse pressure that lies under the mean.

    Estimating these keeps SBP above the mean pressure, that above DBP, and DBP above 0.
    """
    sbp, dbp, mean = jnp.moveaxis(pressures, -1, 0)
    return jnp.stack([jnp.log(sbp - dbp), jnp.log(dbp), jnp.clip((mean - dbp) / (sbp - dbp), 0.1, 0.7)], axis=-1)


def from_modelled(modelled: Float[Array, "... 3"]) -> Float[Array, "... 3"]:
    pulse, dbp, share = jnp.exp(modelled[..., 0]), jnp.exp(modelled[..., 1]), jnp.clip(modelled[..., 2], 0.1, 0.7)
    return jnp.stack([dbp + pulse, dbp, dbp + share * pulse], axis=-1)


def _inverse(matrices: Float[Array, "batch values n n"]) -> Float[Array, "batch values n n"]:
    """Invert positive definite matrices by Gauss-Jordan elimination.

    `jnp.linalg` would call LAPACK. Two such calls in one program can wait for each other for ever on two cores, and an
    export that holds one is tied to its version of JAX.
    """
    identity = jnp.broadcast_to(jnp.eye(matrices.shape[3]), matrices.shape)

    def eliminate(place: Array, both: Array) -> Array:
        row = both[:, :, place] / both[:, :, place, place][..., None]
        return both - (both[..., place] - identity[..., place])[..., None] * row[:, :, None]

    both = jnp.concatenate([jax.lax.stop_gradient(matrices), identity], axis=3)
    rough = jax.lax.fori_loop(0, matrices.shape[3], eliminate, both)[..., matrices.shape[3] :]
    return rough @ (2 * identity - matrices @ rough)  # One step of Newton's method, which also gives the gradient.
