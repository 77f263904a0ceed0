"""From signals to a network's input: an image of each window, or the waveforms themselves.

An encoding has two halves. `prepare` runs once on the host, in float64, and what it gives is cached. `draw` runs on
the device inside every step, so that images, which are far larger than signals, are never stored.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int32, Shaped
from ml_collections import ConfigDict

from ppgjax import vg
from ppgjax.errors import InputError, first_line
from ppgjax.graphs.checks import check_memory
from ppgjax.registry import look_up
from ppgjax.tasks import augmentation

Signals = Float[np.ndarray, "batch channels samples"]
Images = Float[Array, "batch height width channels"]
Planes = Shaped[Array, "batch channels height width"]  # Graphs stay boolean until the last moment, which is quicker.

LEVELS = 2**30


@dataclass(frozen=True)
class Encoding:
    """One kind of image.

    Attributes:
        array: The name that its prepared signals are cached under.
        prepare: From signals of shape (batch, channels, samples) to an array of the same shape.
        draw: From that array, and the config's `task` section, to images of shape (batch, channels, height, width).
    """

    array: str
    prepare: Callable[[np.ndarray], np.ndarray]
    draw: Callable[[Array, ConfigDict], Array]


def standardised(x: Float[np.ndarray, "*batch n"]) -> Float[np.ndarray, "*batch n"]:
    """Scale signals to a mean of 0 and a standard deviation of 1."""
    deviation = x.std(-1, keepdims=True)
    return (x - x.mean(-1, keepdims=True)) / np.where(deviation > 0, deviation, 1)


def _as_float32(signals: Signals) -> Signals:
    return standardised(signals).astype(np.float32)


def _as_levels(signals: Signals) -> Int32[np.ndarray, "batch channels samples"]:
    """Whole numbers in the samples' order of height. `vg.quantise` would remove the trend, which changes that order."""
    span = np.ptp(signals, axis=-1, keepdims=True)
    heights = (signals - signals.min(axis=-1, keepdims=True)) / np.where(span > 0, span, 1)
    return np.rint(heights * LEVELS).astype(np.int32)


def _from_0_to_1(signals: Array) -> Array:
    heights = signals - signals.min(axis=2, keepdims=True)
    span = heights.max(axis=2, keepdims=True)
    return heights / jnp.where(span > 0, span, 1)


def _angular_fields(signals: Array, settings: ConfigDict) -> Planes:
    """The Gramian angular summation field (Wang and Oates 2015), moved from [-1, 1] to [0, 1] like the graphs.

    Each sample, scaled to [-1, 1], is the cosine of an angle. Pixel (i, j) is the cosine of the sum of two angles.
    """
    cosine = jnp.clip(2 * _from_0_to_1(signals) - 1, -1, 1)
    sine = jnp.sqrt(1 - cosine**2)
    return (1 + cosine[..., None] * cosine[..., None, :] - sine[..., None] * sine[..., None, :]) / 2


def _recurrence_plots(signals: Array, settings: ConfigDict) -> Planes:
    """The recurrence plot without a threshold: pixel (i, j) is the two samples' distance, as a share of the range."""
    heights = _from_0_to_1(signals)
    return jnp.abs(heights[..., None] - heights[..., None, :])


ENCODINGS = {
    "graph": Encoding("counts", vg.quantise, lambda counts, task: vg.adjacency(counts)),
    "horizontal": Encoding("levels", _as_levels, lambda levels, task: vg.adjacency(levels, horizontal=True)),
    "penetrable": Encoding(
        "counts", vg.quantise, lambda counts, task: vg.adjacency(counts, penetrable=task.penetrable)
    ),
    "gaf": Encoding("standardised", _as_float32, _angular_fields),
    "recurrence": Encoding("standardised", _as_float32, _recurrence_plots),
}


def find(name: str) -> Encoding:
    """Look an encoding up.

    `name` is one of `ENCODINGS`, or a user's "module:function". The function takes standardised float32 signals of
    shape (batch, samples, channels), and gives images of shape (batch, height, width, channels).
    """
    found = look_up(ENCODINGS, name, "task.encoding")
    if isinstance(found, Encoding):
        return found
    return Encoding("standardised", _as_float32, functools.partial(_users_images, name, found))


def _users_images(name: str, function: Callable[[Array], Array], signals: Array, settings: ConfigDict) -> Planes:
    x = signals.swapaxes(1, 2)
    try:
        images = jnp.asarray(function(x))
    except (TypeError, ValueError, IndexError) as error:
        cause = f"{type(error).__name__}: {first_line(error)}"
        raise InputError(f"task.encoding {name} fails on {x.shape} ({cause}); it must work under jax.jit") from error
    if images.ndim != 4 or len(images) != len(x):
        wanted = "(batch, height, width, channels)"
        raise InputError(f"task.encoding {name} turns {x.shape} into {images.shape}; it must give {wanted}")
    return jnp.moveaxis(images, 3, 1)


def image_shape(name: str, settings: ConfigDict, any_channels: bool = True) -> tuple[int, ...]:
    """Find the size of an encoding's images without drawing one, and raise InputError if it gives none."""
    if name in ENCODINGS:
        check_memory((2, 3, settings.samples), bytes_per_pair=1.25)
        return settings.samples, settings.samples, 3
    encoding = find(name)
    prepared = encoding.prepare(np.zeros((2, 3, settings.samples)))
    _, channels, height, width = jax.eval_shape(lambda x: encoding.draw(x, settings), prepared).shape
    if channels > 3 and not any_channels:
        raise InputError(f"task.encoding {name} gives {channels} channels; give up to three, or your own model.name")
    return height, width, channels if any_channels else 3


def prepare_images(signals: Signals, name: str) -> dict[str, np.ndarray]:
    """Do an encoding's work on the host."""
    encoding = find(name)
    return {encoding.array: encoding.prepare(signals)}


def draw_images(
    inputs: Mapping[str, Array],
    name: str,
    settings: ConfigDict,
    key: Array | None = None,
    most_shift: int = 0,
    any_channels: bool = False,
) -> Images:
    """Draw a batch's images on the device.

    Args:
        most_shift: In training the windows start up to this many samples later. Without that, a network of patches
            learns where the pulses fall.
        any_channels: Whether the network is a user's own. For ours, one or two channels are repeated to make three.
    """
    encoding = find(name)
    signals = inputs[encoding.array]
    if key is None or not most_shift:
        planes = encoding.draw(signals, settings)
    else:
        shift = jax.random.randint(key, (), 0, most_shift)
        if image_shape(name, settings)[:2] == (settings.samples, settings.samples):  # A row and a column a sample.
            planes = augmentation.shift_images(encoding.draw(signals, settings), shift, most_shift)
        else:
            planes = encoding.draw(augmentation.shift_signals(signals, shift), settings)
    if not any_channels and planes.shape[1] < 3:
        planes = jnp.tile(planes, (1, 3, 1, 1))[:, :3]
    return jnp.moveaxis(planes, 1, 3).astype(jnp.float32)


def prepare_waveforms(signals: Signals) -> dict[str, np.ndarray]:
    """Store the `waves` and their mean `level` apart, since a large offset would use up float32's digits."""
    level = signals.mean(axis=2, keepdims=True)
    return {"waves": (signals - level).astype(np.float32), "level": level.astype(np.float32)}


def encode_waveforms(
    inputs: Mapping[str, Array], config: ConfigDict, key: Array | None = None
) -> Float[Array, "batch samples channels"]:
    """Scale and augment a batch's signals on the device."""
    waves, augment = inputs["waves"], config.augment
    if config.model.standardise:
        deviation = waves.std(axis=2, keepdims=True)
        waves = waves / jnp.where(deviation > 0, deviation, 1)
    else:
        waves = waves + inputs["level"]
    if key is not None:
        warp_key, noise_key = jax.random.split(key)
        if augment.shift or augment.stretch:
            waves = augmentation.warp(waves, warp_key, augment.shift, augment.stretch)
        if augment.noise:
            waves = augmentation.add_noise(waves, noise_key, augment.noise)
    return waves.swapaxes(1, 2)
