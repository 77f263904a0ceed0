"""What every image network has in common."""

from abc import abstractmethod
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float

from ppgjax.errors import InputError
from ppgjax.models.layers import Key, Linear, Maps, widen

IMAGENET_CLASSES = 1000


class Backbone(nnx.Module):
    """The base class of image networks. It checks and normalises RGB images, and a subclass writes `embed`.

    `features` is the number of outputs: the `width` of `embed`, or 1000 with the ImageNet layer, the `classifier`.
    """

    # The normalisation that the published weights were trained with.
    pixel_mean: ClassVar[tuple[float, float, float]] = (0.485, 0.456, 0.406)
    pixel_std: ClassVar[tuple[float, float, float]] = (0.229, 0.224, 0.225)
    # Patterns that turn the names of published tensors into ours, applied in order; None drops a tensor.
    renames: ClassVar[dict[str, str | None]] = {}

    def __init__(self, width: int, classifier: bool, min_pixels: int) -> None:
        self.features = IMAGENET_CLASSES if classifier else width
        self.min_pixels = min_pixels
        self.fc = Linear(width, IMAGENET_CLASSES, std=width**-0.5) if classifier else None

    def __call__(self, images: Array, key: Key = None) -> Float[Array, "batch features"]:
        """Compute the features, or ImageNet logits, of (batch, height, width, 3) in [0, 1]. A key means training."""
        self.check(images)
        mean = np.reshape(self.pixel_mean, (1, 1, 1, 3))
        std = np.reshape(self.pixel_std, (1, 1, 1, 3))
        normalised = ((widen(images) - mean) / std).astype(images.dtype)
        embedding = self.embed(normalised, key)
        return embedding if self.fc is None else self.fc(embedding)

    @abstractmethod
    def embed(self, x: Maps, key: Key) -> Float[Array, "batch width"]:
        """Run the network up to the ImageNet layer, on images normalised by `pixel_mean` and `pixel_std`."""

    def check(self, images: Array) -> None:
        """Raise InputError unless `images` is a batch of RGB floats, each at least `min_pixels` a side."""
        name = type(self).__name__
        if images.ndim != 4 or images.shape[-1] != 3 or not jnp.issubdtype(images.dtype, jnp.floating):
            found = f"{images.dtype} {images.shape}"
            raise InputError(f"{name} got {found}; give it floats in [0, 1] shaped (batch, height, width, 3)")
        _, height, width, _ = images.shape
        if min(height, width) < self.min_pixels:
            raise InputError(
                f"{height}×{width} images are too small for {name}; use {self.min_pixels} pixels a side or more"
            )
