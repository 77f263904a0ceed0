"""AlexNet in its one-tower form (Krizhevsky 2014), as in torchvision."""

from typing import ClassVar

from jax.nn import relu
from jaxtyping import Array, Float

from ppgjax.models.base import Backbone
from ppgjax.models.image.pooling import flatten_grid, max_pool
from ppgjax.models.layers import Conv, Key, Linear, Maps, dropout

GRID = 6


class AlexNet(Backbone):
    """Five convolutions and two dense layers. Dropout is 0.6 as in the hypertension paper, not torchvision's 0.5."""

    renames: ClassVar = {
        **{rf"^features\.{position}\.": f"conv{number}." for number, position in enumerate((0, 3, 6, 8, 10), 1)},
        r"^classifier\.1\.": "fc1.",
        r"^classifier\.4\.": "fc2.",
        r"^classifier\.6\.": "fc.",
    }

    def __init__(self, *, classifier: bool) -> None:
        super().__init__(4096, classifier, min_pixels=63)
        self.dropout = 0.6
        self.conv1 = Conv(3, 64, 11, stride=4, padding=2)
        self.conv2 = Conv(64, 192, 5)
        self.conv3 = Conv(192, 384, 3)
        self.conv4 = Conv(384, 256, 3)
        self.conv5 = Conv(256, 256, 3)
        self.fc1 = Linear(256 * GRID**2, 4096)
        self.fc2 = Linear(4096, 4096)

    def embed(self, x: Maps, key: Key) -> Float[Array, "batch width"]:
        x = relu(max_pool(self.conv1(x), 3, 2))
        x = relu(max_pool(self.conv2(x), 3, 2))
        x = relu(self.conv4(relu(self.conv3(x))))
        x = relu(max_pool(self.conv5(x), 3, 2))
        hidden = relu(self.fc1(dropout(flatten_grid(x, GRID), self.dropout, key, 0)))
        return relu(self.fc2(dropout(hidden, self.dropout, key, 1)))
