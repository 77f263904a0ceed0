"""Carrying the attributions of a network's input back to the samples that the input was made of."""

import functools
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from jaxtyping import Array

from ppgjax.models import attribution
from ppgjax.registry import names_code
from ppgjax.tasks import encodings
from ppgjax.tasks.base import Task

# An image's kind, and its pixels and their attributions as (height, width, channels).
Image = tuple[str, np.ndarray, np.ndarray]
Traced = tuple[list[Image], np.ndarray]  # The images, and the samples' attributions as (channels, samples).


class Explainer:
    """For a network that reads waveforms, whose attributions are those of the samples already."""

    def blank(self, x: np.ndarray) -> np.ndarray:
        """The input that says nothing, to compare `x` with: here a flat line."""
        return np.broadcast_to(x.mean(axis=0), x.shape)

    def to_samples(self, task: Task, prepared: Mapping[str, Array], x: np.ndarray, found: np.ndarray) -> Traced:
        """Trace back the attributions `found` of one window's input `x`, which was encoded from `prepared`."""
        return [], found.reshape(len(x), -1).T


class ImageExplainer(Explainer):
    """For a network that reads the images of `task.encoding`.

    The task's `shapes` has the shape of each kind of image, by its encoding and whether a user's own network reads it.
    """

    def blank(self, x: np.ndarray) -> np.ndarray:
        """A black image."""
        return np.zeros_like(x)

    def to_samples(self, task: Task, prepared: Mapping[str, Array], x: np.ndarray, found: np.ndarray) -> Traced:
        """Share each pixel's attribution among the samples that it was drawn from."""
        images, by_channel, first = [], np.zeros((3, task.settings.samples)), 0
        for (encoding, own_network), (height, width, channels) in cast(Any, task).shapes.items():
            image, its_own = (each[:height, :width, first : first + channels] for each in (x, found))
            first += channels
            images.append((encoding, image, its_own))
            if names_code(encoding):
                draw = functools.partial(_draw_one, task, encoding, own_network)
                by_channel += attribution.by_influence(its_own, draw, np.asarray(prepared["standardised"][0]))
            else:
                by_channel += attribution.from_pairs(its_own)
        return images, by_channel


def _draw_one(task: Task, encoding: str, own_network: bool, signals: Array) -> Array:
    return encodings.draw_images({"standardised": signals[None]}, encoding, task.settings, any_channels=own_network)[0]
