"""VGG (Simonyan and Zisserman 2015)."""

from collections.abc import Sequence
from typing import ClassVar

from jax.nn import relu
from jaxtyping import Array, Float

from ppgjax.models.base import Backbone
from ppgjax.models.image.pooling import flatten_grid, max_pool
from ppgjax.models.layers import Conv, ConvNorm, Key, Linear, List, Maps, dropout

# The indices of VGG19's convolutions in PyTorch's flat list of layers, stage by stage.
TORCH_POSITIONS = ((0, 2), (5, 7), (10, 12, 14, 16), (19, 21, 23, 25), (28, 30, 32, 34))


class VGG(Backbone):
    """Stages of 3×3 convolutions that each end in max pooling, then two dense layers."""

    renames: ClassVar = {
        **{
            rf"^features\.{position}\.": f"stages.{stage}.{index}."
            for stage, positions in enumerate(TORCH_POSITIONS)
            for index, position in enumerate(positions)
        },
        r"^(pre_logits|head)\.": "",  # timm; the rest are torchvision's.
        r"^classifier\.0\.": "fc1.",
        r"^classifier\.3\.": "fc2.",
        r"^classifier\.6\.": "fc.",
    }

    def __init__(
        self,
        depths: Sequence[int],
        widths: Sequence[int],
        *,
        grid: int = 7,
        hidden: int = 4096,
        dropout: float = 0.5,
        batch_norm: bool = False,
        classifier: bool,
    ) -> None:
        super().__init__(hidden, classifier, min_pixels=2 ** len(widths))
        self.grid, self.dropout = grid, dropout
        layer = ConvNorm if batch_norm else Conv
        self.stages = List(
            List(layer(width if index else inputs, width, 3) for index in range(depth))
            for inputs, width, depth in zip((3, *widths[:-1]), widths, depths, strict=True)
        )
        self.fc1 = Linear(widths[-1] * grid**2, hidden)
        self.fc2 = Linear(hidden, hidden)

    def embed(self, x: Maps, key: Key) -> Float[Array, "batch width"]:
        for stage in self.stages:
            for layer in stage:
                x = relu(layer(x, key is not None) if isinstance(layer, ConvNorm) else layer(x))
            x = max_pool(x, 2, 2)
        hidden = dropout(relu(self.fc1(flatten_grid(x, self.grid))), self.dropout, key, 0)
        return dropout(relu(self.fc2(hidden)), self.dropout, key, 1)
