"""GoogLeNet (Szegedy et al. 2015) as in torchvision: batch normalisation, and 3×3 where the paper has 5×5."""

from typing import ClassVar

import jax.numpy as jnp
from flax import nnx
from jax.nn import relu
from jaxtyping import Array, Float

from ppgjax.models.base import Backbone
from ppgjax.models.image.pooling import max_pool
from ppgjax.models.layers import ConvNorm, Dict, Key, List, Maps, dropout

# Table 1 of the paper: inputs, then 1×1, 3×3 reduce, 3×3, 5×5 reduce, 5×5 and pool projection.
INCEPTIONS = {
    "3a": (192, 64, 96, 128, 16, 32, 32),
    "3b": (256, 128, 128, 192, 32, 96, 64),
    "4a": (480, 192, 96, 208, 16, 48, 64),
    "4b": (512, 160, 112, 224, 24, 64, 64),
    "4c": (512, 128, 128, 256, 24, 64, 64),
    "4d": (512, 112, 144, 288, 32, 64, 64),
    "4e": (528, 256, 160, 320, 32, 128, 128),
    "5a": (832, 256, 160, 320, 32, 128, 128),
    "5b": (832, 384, 192, 384, 48, 128, 128),
}
POOL_BEFORE = {"3a": 3, "4a": 3, "5a": 2}


class Unit(ConvNorm):
    """A `ConvNorm` with torchvision's epsilon, followed by ReLU."""

    epsilon = 1e-3

    def __call__(self, x: Maps, training: bool) -> Maps:
        return relu(super().__call__(x, training))


class Inception(nnx.Module):
    """Four parallel branches on the same input."""

    def __init__(self, inputs: int, one: int, reduce3: int, three: int, reduce5: int, five: int, pooled: int) -> None:
        self.branch1 = Unit(inputs, one, 1)
        self.branch2 = List([Unit(inputs, reduce3, 1), Unit(reduce3, three, 3)])
        self.branch3 = List([Unit(inputs, reduce5, 1), Unit(reduce5, five, 3)])
        self.branch4 = Unit(inputs, pooled, 1)

    def __call__(self, x: Maps, training: bool) -> Maps:
        wide = [conv(reduce(x, training), training) for reduce, conv in (self.branch2, self.branch3)]
        return jnp.concatenate([self.branch1(x, training), *wide, self.branch4(max_pool(x, 3, 1, 1), training)], -1)


class GoogLeNet(Backbone):
    """GoogLeNet without its two auxiliary classifiers, whose published tensors are ignored."""

    # torchvision's `transform_input` turns the usual ImageNet normalisation into this one.
    pixel_mean = pixel_std = (0.5, 0.5, 0.5)
    renames: ClassVar = {r"^aux[12]\.": None, r"^inception": "inceptions.", r"branch4\.1\.": "branch4."}

    def __init__(self, *, classifier: bool) -> None:
        super().__init__(1024, classifier, min_pixels=32)
        self.dropout = 0.2
        self.conv1 = Unit(3, 64, 7, 2)
        self.conv2 = Unit(64, 64, 1)
        self.conv3 = Unit(64, 192, 3)
        self.inceptions = Dict({name: Inception(*widths) for name, widths in INCEPTIONS.items()})

    def embed(self, x: Maps, key: Key) -> Float[Array, "batch width"]:
        training = key is not None
        x = max_pool(self.conv1(x, training), 3, 2, ceil=True)
        x = self.conv3(self.conv2(x, training), training)
        for name in INCEPTIONS:
            if name in POOL_BEFORE:
                x = max_pool(x, POOL_BEFORE[name], 2, ceil=True)
            x = self.inceptions[name](x, training)
        return dropout(x.mean((1, 2)), self.dropout, key)
