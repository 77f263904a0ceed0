"""Random changes to signals and images in training. They run on the device."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Waves = Float[Array, "batch channels samples"]
Images = Float[Array, "batch height width channels"]
Crops = Float[Array, "batch size size channels"]


def warp(waves: Waves, key: Array, shift: int, stretch: float) -> Waves:
    """Start each window up to `shift` samples later, and play it faster or slower. Its last sample is held."""
    start, pace = jax.random.uniform(key, (2, len(waves), 1, 1))
    last = waves.shape[2] - 1
    places = jnp.minimum(shift * start + (1 + stretch * (2 * pace - 1)) * jnp.arange(last + 1)[None, None], last)
    before = jnp.minimum(places.astype(int), last - 1)
    left, right = (jnp.take_along_axis(waves, before + step, axis=2) for step in (0, 1))
    return left + (places - before) * (right - left)


def add_noise(waves: Waves, key: Array, most: float) -> Waves:
    """Add white noise of a random strength for each window, up to `most` of each channel's standard deviation."""
    level_key, noise_key = jax.random.split(key)
    level = most * jax.random.uniform(level_key, (len(waves), 1, 1)) * waves.std(axis=2, keepdims=True)
    return waves + level * jax.random.normal(noise_key, waves.shape)


def shift_signals(waves: Waves, shift: Array) -> Waves:
    """Start all windows later. Past the end, the last sample is held."""
    last = waves.shape[2] - 1
    return waves[:, :, jnp.minimum(jnp.arange(last + 1) + shift, last)]


def shift_images(images: Array, shift: Array, most: int) -> Array:
    """Move images of (batch, channels, samples, samples) up their diagonal, as if their windows started later."""
    padded = jnp.pad(images, ((0, 0), (0, 0), (0, most), (0, most)))
    return jax.lax.dynamic_slice(padded, (0, 0, shift, shift), images.shape)


def random_roll(images: Images, key: Array) -> Images:
    """Move each image to the right by a random number of columns. Those that leave it come back on the left."""
    columns = jax.random.randint(key, (len(images),), 0, images.shape[2])
    return jax.vmap(partial(jnp.roll, axis=1))(images, columns)


def random_crop(images: Images, key: Array, size: int, most: float) -> Crops:
    """Cut a random box out of each image, and resize it to `size` pixels a side."""
    sides, places = jax.random.uniform(key, (2, len(images), 2))
    kept = 1 - most * sides
    return jax.vmap(partial(_resized, size=size))(images, places * (1 - kept), kept)


def centre_crop(images: Images, size: int, most: float) -> Crops:
    """Cut out the average of the boxes that `random_crop` draws, for use outside training."""
    return jax.vmap(partial(_resized, corner=jnp.full(2, most / 4), kept=jnp.full(2, 1 - most / 2), size=size))(images)


def random_flip(images: Images, key: Array) -> Images:
    """Swap left and right in about half of the images."""
    return jnp.where(jax.random.bernoulli(key, shape=(len(images), 1, 1, 1)), images[:, :, ::-1], images)


def _resized(image: Array, corner: Array, kept: Array, size: int) -> Array:
    """The box with this corner and these sides, both as shares of the image's height and width."""
    scale = size / (kept * jnp.array(image.shape[:2]))
    shape = (size, size, image.shape[2])
    return jax.image.scale_and_translate(image, shape, (0, 1), scale, -corner * size / kept, "linear")
