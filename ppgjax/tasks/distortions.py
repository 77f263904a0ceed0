"""Distorting signals on the device, to augment training."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Waves = Float[Array, "batch channels samples"]


def warp(waves: Waves, key: Array, shift: int, stretch: float) -> Waves:
    """Start up to `shift` samples later, and play up to the share `stretch` faster or slower. The end is then held."""
    start, pace = jax.random.uniform(key, (2, len(waves), 1, 1))
    last = waves.shape[2] - 1
    places = jnp.minimum(shift * start + (1 + stretch * (2 * pace - 1)) * jnp.arange(last + 1)[None, None], last)
    before = jnp.minimum(places.astype(int), last - 1)
    left, right = (jnp.take_along_axis(waves, before + step, axis=2) for step in (0, 1))
    return left + (places - before) * (right - left)


def add_noise(waves: Waves, key: Array, most: float) -> Waves:
    """White noise, for each window of up to `most` of the channel's standard deviation."""
    level_key, noise_key = jax.random.split(key)
    level = most * jax.random.uniform(level_key, (len(waves), 1, 1)) * waves.std(axis=2, keepdims=True)
    return waves + level * jax.random.normal(noise_key, waves.shape)
