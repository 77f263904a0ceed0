"""`Tracker`: the one module that is trained. It holds the model, its baselines, and the rule for falling back."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array

from ppgjax.errors import InputError
from ppgjax.methods.track_bp.process import Constant, Inputs, Process

MODEL, HISTORY, PULSE_RATE = LEARNT = ("model", "cuff_history", "pulse_rate")
MOST_SDS = 4.0  # Features are held within this many SDs, so that an odd pulse cannot throw an estimate far.
# In training, each schedule's features are shifted and stretched at random with these SDs, which makes another person.
FEATURE_SHIFT, FEATURE_STRETCH = 1.6, 0.4
# The pulse is trusted up to a distance from training's, in units of a new person's usual one. The limit rises with the
# age of the reading, as the pressure drifts while a sensor's noise does not, and with the support of earlier readings.
NEAR, BY_AGE, BY_SUPPORT, FAR, FADE = 1.6, 0.55, 0.25, 3.5, 0.4

# The fields of `Inputs` with features as measured, NaN where there is no usable pulse. Two more have a number a person:
# `bias`, the SD in mmHg of an error that no reading can reveal, and `support`, which following.py explains.
Arrays = Mapping[str, Array]
Estimates = tuple[Array, Array]  # The pressures and their SDs, in mmHg.


class Tracker(nnx.Module):
    """The model that `make_model` builds, and two baselines: our process without a PPG, and with its rate alone."""

    def __init__(self, features: int, make_model: Callable[..., Any], rngs: nnx.Rngs) -> None:
        self.centre, self.scale = Constant(jnp.zeros((2, features))), Constant(jnp.ones((2, features)))
        self.whitening = Constant(jnp.eye(features))
        self.model: Any = make_model(features, rngs=rngs)
        if not isinstance(self.model, nnx.Module):
            raise InputError("tracking.model must give an nnx.Module when it is called as name(features, rngs=rngs)")
        # Each array has a first axis for the two, so that they are compiled once.
        self.baselines = jax.tree.map(lambda x: jnp.stack([x, x]), Process(1, rngs=rngs))

    def __call__(self, arrays: Arrays, key: Array | None = None) -> list[Array]:
        """For training: the pressures and SDs of all that is `LEARNT`, as (batch, 3, windows, 3), and the penalty."""
        inputs = self.standardised(arrays)
        if key is not None:
            shift, stretch = jax.random.normal(key, (2, len(inputs.ages), 1, 1, inputs.windows.shape[3]))
            factor, shift = 1 + FEATURE_STRETCH * stretch, FEATURE_SHIFT * shift
            inputs = inputs._replace(windows=factor * inputs.windows + shift, pulses=factor * inputs.pulses + shift)
        own = self._run_model(inputs, training=key is not None)
        others = jax.vmap(_run_baseline, (0, 0, None), 1)(self.baselines, jnp.arange(2), inputs)
        pressures, spreads = (jnp.concatenate([x[:, None], y], axis=1) for x, y in zip(own, others, strict=True))
        penalty = self.baselines.penalty() + (self.model.penalty() if hasattr(self.model, "penalty") else 0)
        return [pressures, jnp.hypot(spreads, arrays["bias"][:, None, None, None]), jnp.full(len(spreads), penalty)]

    def estimate(self, arrays: Arrays, usual_distance: float | None) -> dict[str, Array]:
        """Blend the model with the readings alone, as far as the pulse deserves `trust`. With no distance, never."""
        inputs, has_pulse = self.standardised(arrays), ~jnp.isnan(arrays["pulses"][:, :, 0, 0])
        own = self._run_model(inputs._replace(known=inputs.known & has_pulse), training=False)
        if usual_distance is None:
            return _blended(own, own, jnp.ones_like(inputs.minutes), arrays["bias"])
        alone = _run_baseline(jax.tree.map(lambda x: x[0], self.baselines), 0, inputs, usual_level=False)

        distance = jnp.maximum(self.distance(inputs.windows), self.distance(inputs.pulses[:, :1])) / usual_distance
        limit = NEAR + BY_AGE * jnp.log1p(inputs.minutes / 10) + BY_SUPPORT * arrays["support"][:, None]
        trust = jnp.clip(0.5 + (jnp.minimum(limit, FAR) - distance) / FADE, 0, 1)
        trust *= has_pulse[:, :1] & ~jnp.isnan(arrays["windows"][:, :, 0, 0])
        return _blended(own, alone, trust, arrays["bias"])

    def baseline(self, arrays: Arrays, number: Array | int) -> dict[str, Array]:
        """Give what `estimate` does, for the baseline without a PPG (0) or with the pulse rate (1)."""
        found = _run_baseline(jax.tree.map(lambda x: x[number], self.baselines), number, self.standardised(arrays))
        return _blended(found, found, jnp.ones_like(arrays["minutes"]), arrays["bias"])

    def _run_model(self, inputs: Inputs, training: bool) -> Estimates:
        self.model.train() if training else self.model.eval()
        found, shape = self.model(inputs), (*inputs.minutes.shape, 3)
        if not isinstance(found, tuple) or [jnp.shape(x) for x in found] != [shape, shape]:
            raise InputError("tracking.model must return the pressures and their SDs, each as (batch, windows, 3)")
        return found[0], found[1]

    def standardised(self, arrays: Arrays) -> Inputs:
        """Make a model's inputs. A missing feature takes the training median."""

        def standardise(x: Array) -> Array:
            return jnp.clip(jnp.nan_to_num((x - self.centre[None, None]) / self.scale[None, None]), -MOST_SDS, MOST_SDS)

        inputs = Inputs(*(arrays[name] for name in Inputs._fields))
        return inputs._replace(windows=standardise(inputs.windows), pulses=standardise(inputs.pulses))

    def distance(self, features: Array) -> Array:
        """The Mahalanobis distance of standardised windows from those of training, in SDs a feature."""
        return jnp.sqrt(jnp.mean((features[:, :, 1] @ self.whitening[...]) ** 2, axis=2))


def _run_baseline(process: Process, number: Array | int, inputs: Inputs, usual_level: bool = True) -> Estimates:
    """Baseline 1 sees the first feature, which is the pulse rate, and baseline 0 sees zeros in its place."""
    windows, pulses = (number * x[..., :1] for x in (inputs.windows, inputs.pulses))
    return process(inputs._replace(windows=windows, pulses=pulses), usual_level)


def _blended(own: Estimates, alone: Estimates, trust: Array, bias: Array) -> dict[str, Array]:
    share = trust[..., None]
    pressures, spreads = (jnp.where(share > 0, y + share * (x - y), y) for x, y in zip(own, alone, strict=True))
    blended = {"pressures": pressures, "spreads": jnp.hypot(spreads, bias[:, None, None]), "trust": trust}
    return blended | {"with_pulse": own[0], "without_pulse": alone[0]}
