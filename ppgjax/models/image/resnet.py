"""ResNet (He et al. 2016), with the stride on the 3×3 convolution as in torchvision and timm."""

from collections.abc import Sequence
from typing import ClassVar

from flax import nnx
from jax.nn import relu
from jaxtyping import Array, Float

from ppgjax.models.base import Backbone
from ppgjax.models.image.pooling import max_pool
from ppgjax.models.layers import ConvNorm, Dict, Key, List, Maps


class Block(nnx.Module):
    """A residual block."""

    def __init__(self, inputs: int, width: int, stride: int, bottleneck: bool) -> None:
        self.outputs = 4 * width if bottleneck else width
        if bottleneck:
            steps = [ConvNorm(inputs, width, 1), ConvNorm(width, width, 3, stride), ConvNorm(width, self.outputs, 1)]
        else:
            steps = [ConvNorm(inputs, width, 3, stride), ConvNorm(width, width, 3)]
        self.steps = Dict({str(number): step for number, step in enumerate(steps, 1)})
        self.downsample = ConvNorm(inputs, self.outputs, 1, stride) if inputs != self.outputs else None

    def __call__(self, x: Maps, training: bool) -> Maps:
        shortcut = x if self.downsample is None else self.downsample(x, training)
        *inner, last = (self.steps[number] for number in sorted(self.steps))
        for step in inner:
            x = relu(step(x, training))
        return relu(last(x, training) + shortcut)


class ResNet(Backbone):
    """A 7×7 stem, then stages of residual blocks. Each stage after the first halves the image and doubles the width."""

    renames: ClassVar = {
        r"^(conv|bn)1\.": r"stem.\1.",
        r"\.(conv|bn)(\d)\.": r".steps.\2.\1.",
        r"downsample\.0": "downsample.conv",
        r"downsample\.1": "downsample.bn",
        **{rf"^layer{stage + 1}\.": f"stages.{stage}." for stage in range(4)},
    }

    def __init__(self, depths: Sequence[int], *, bottleneck: bool, classifier: bool) -> None:
        self.stem = ConvNorm(3, 64, 7, 2)
        stages: list[list[Block]] = [[] for _ in depths]
        channels = 64
        for stage, depth in enumerate(depths):
            for index in range(depth):
                stride = 2 if stage > 0 and index == 0 else 1
                block = Block(channels, 64 * 2**stage, stride, bottleneck)
                stages[stage].append(block)
                channels = block.outputs
        self.stages = List(map(List, stages))
        super().__init__(channels, classifier, min_pixels=32)

    def embed(self, x: Maps, key: Key) -> Float[Array, "batch width"]:
        training = key is not None
        x = relu(max_pool(self.stem(x, training), 3, 2, 1))
        for stage in self.stages:
            for block in stage:
                x = block(x, training)
        return x.mean((1, 2))
