"""A plain convolutional network for large images on a CPU."""

from collections.abc import Sequence
from itertools import pairwise

from flax import nnx
from jax.nn import relu
from jaxtyping import Array, Float

from ppgjax.models.base import Backbone
from ppgjax.models.layers import BatchNorm, Key, Linear, List, Maps, Patches


class Layer(nnx.Module):
    """A 3×3 convolution, then batch normalisation and ReLU."""

    def __init__(self, inputs: int, outputs: int, stride: int) -> None:
        self.stride = stride
        self.linear = Linear(3 * 3 * inputs, outputs, bias=False)
        self.bn = BatchNorm(outputs)

    def __call__(self, x: Maps, training: bool) -> Maps:
        return relu(self.bn(self.linear.slide(x, (3, 3), self.stride), training))


class PlainCnn(Backbone):
    """A stem that embeds patches of `patch` pixels a side, then a few 3×3 convolutions.

    Batch normalisation removes the background that all graph images share, so the network learns from its first steps.
    """

    def __init__(self, widths: Sequence[int], strides: Sequence[int], patch: int, *, classifier: bool) -> None:
        super().__init__(widths[-1], classifier, min_pixels=patch)
        self.stem, self.bn = Patches(3, widths[0], patch), BatchNorm(widths[0])
        self.layers = List(Layer(*sizes, stride) for sizes, stride in zip(pairwise(widths), strides, strict=True))

    def embed(self, x: Maps, key: Key) -> Float[Array, "batch width"]:
        x = relu(self.bn(self.stem(x), key is not None))
        for layer in self.layers:
            x = layer(x, key is not None)
        return x.mean((1, 2))
