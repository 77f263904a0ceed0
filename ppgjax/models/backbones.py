"""Image networks by name, and their ImageNet weights."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import PRNGKeyArray

from ppgjax.errors import InputError, choose
from ppgjax.io.paths import on_disk
from ppgjax.models.base import Backbone
from ppgjax.models.image.alexnet import AlexNet
from ppgjax.models.image.coatnet import CoAtNet, Style
from ppgjax.models.image.convnext import ConvNeXtV2
from ppgjax.models.image.googlenet import GoogLeNet
from ppgjax.models.image.plain import PlainCnn
from ppgjax.models.image.resnet import ResNet
from ppgjax.models.image.vgg import VGG
from ppgjax.models.layers import randomise
from ppgjax.models.weights import WEIGHTS_ADVICE, convert, download, download_torchvision, read_tensors
from ppgjax.registry import look_up, names_code

log = logging.getLogger(__name__)

BACKBONES: dict[str, Callable[..., Backbone]] = {
    "tiny_cpu": partial(PlainCnn, (32,), (), patch=8),
    "cnn_cpu": partial(PlainCnn, (32, 64, 96, 96, 160), (2, 2, 1, 2), patch=8),
    "convnextv2_cpu": partial(ConvNeXtV2, (1, 1, 1, 1), (24, 48, 96, 192), patch=8),
    "convnextv2_bn_cpu": partial(ConvNeXtV2, (0, 1, 2, 1), (32, 48, 80, 128), patch=8, from_scratch=True),
    "convnextv2_atto": partial(ConvNeXtV2, (2, 2, 6, 2), (40, 80, 160, 320)),
    "convnextv2_femto": partial(ConvNeXtV2, (2, 2, 6, 2), (48, 96, 192, 384)),
    "convnextv2_pico": partial(ConvNeXtV2, (2, 2, 6, 2), (64, 128, 256, 512)),
    "convnextv2_nano": partial(ConvNeXtV2, (2, 2, 8, 2), (80, 160, 320, 640)),
    "convnextv2_tiny": partial(ConvNeXtV2, (3, 3, 9, 3), (96, 192, 384, 768)),
    "convnextv2_base": partial(ConvNeXtV2, (3, 3, 27, 3), (128, 256, 512, 1024)),
    "coatnet_cpu": partial(CoAtNet, (1, 1, 2), (32, 64, 96), Style(nano=True, strided=False), patch=7),
    "coatnet_nano_rw_224": partial(CoAtNet, (3, 4, 6, 3), (64, 128, 256, 512), Style(nano=True, strided=False)),
    "coatnet_0_rw_224": partial(CoAtNet, (2, 3, 7, 2), (96, 192, 384, 768), Style(nano=False, strided=False)),
    "coatnet_1_rw_224": partial(CoAtNet, (2, 6, 14, 2), (96, 192, 384, 768), Style(nano=False, strided=True)),
    "vgg_cpu": partial(VGG, (1, 1, 1, 1), (8, 16, 32, 64), grid=3, hidden=128, dropout=0.1, batch_norm=True),
    "vgg19": partial(VGG, (2, 2, 4, 4, 4), (64, 128, 256, 512, 512)),
    "resnet18": partial(ResNet, (2, 2, 2, 2), bottleneck=False),
    "resnet34": partial(ResNet, (3, 4, 6, 3), bottleneck=False),
    "resnet50": partial(ResNet, (3, 4, 6, 3), bottleneck=True),
    "alexnet": AlexNet,
    "googlenet": GoogLeNet,
}

# Which of timm's trainings each family takes its weights from. Our own `_cpu` sizes have none.
TIMM_TAGS = {"convnextv2": "fcmae_ft_in1k", "coatnet": "sw_in1k", "vgg": "tv_in1k", "resnet": "a1_in1k"}
HUB_REPOSITORIES = {
    name: f"timm/{name}.{tag}"
    for family, tag in TIMM_TAGS.items()
    for name in BACKBONES
    if name.startswith(family) and not name.endswith("_cpu")
}

TORCHVISION_FILES = {
    "alexnet": "https://download.pytorch.org/models/alexnet-owt-7be5be79.pth",
    "googlenet": "https://download.pytorch.org/models/googlenet-1378be20.pth",
}

NON_COMMERCIAL = "CC BY-NC 4.0"
# Whom to credit for each family's published weights, and their licence.
CREDITS = {
    "convnextv2": ("ConvNeXt V2 (Woo et al. 2023, Meta)", NON_COMMERCIAL),
    "coatnet": ("CoAtNet (Dai et al. 2021), as trained for timm by Ross Wightman", "Apache 2.0"),
    "vgg": ("VGG (Simonyan and Zisserman 2015), from torchvision", "BSD 3-Clause"),
    "resnet": ("ResNet (He et al. 2016), as trained by Wightman et al. 2021", "Apache 2.0"),
    "alexnet": ("AlexNet (Krizhevsky 2014), from torchvision", "BSD 3-Clause"),
    "googlenet": ("GoogLeNet (Szegedy et al. 2015), from torchvision", "BSD 3-Clause"),
}


class Published(NamedTuple):
    """Where a backbone's ImageNet weights are, and on what terms."""

    address: str
    credit: str
    licence: str


def published(name: str) -> Published | None:
    addresses = {key: f"https://huggingface.co/{x}" for key, x in HUB_REPOSITORIES.items()} | TORCHVISION_FILES
    if name not in addresses:
        return None
    return Published(addresses[name], *next(terms for family, terms in CREDITS.items() if name.startswith(family)))


def backbone(name: str, *, rngs: nnx.Rngs, classifier: bool = False) -> Backbone:
    """Build an image network by name, with random weights.

    Args:
        name: A key of `BACKBONES`, such as "resnet18".
        rngs: The source of the random initial weights.
        classifier: Whether to end in the 1000-way ImageNet layer.

    Returns:
        A network from (batch, height, width, 3) images in [0, 1] to (batch, features).

    >>> nnx.eval_shape(lambda: backbone("convnextv2_atto", rngs=nnx.Rngs(0))).features
    320
    """
    return _build(choose(BACKBONES, name, "backbone"), classifier, rngs.params())


@partial(jax.jit, static_argnums=(0, 1))
def _build(network: Callable[..., Backbone], classifier: bool, key: PRNGKeyArray) -> Backbone:
    model = network(classifier=classifier)
    randomise(model, key)
    return model


def own_backbone(name: str, shape: Sequence[int], dtype: str, rngs: nnx.Rngs) -> tuple[nnx.Module, int | None]:
    """Build a user's network for inputs of `shape`, and count its features. A `Backbone` knows them, so gets None."""
    factory = look_up({}, name, "network")
    if not isinstance(module := factory(rngs=rngs), nnx.Module):
        raise InputError(f"{name} must return an nnx.Module, not {type(module).__name__}")
    if isinstance(module, Backbone):
        return module, None

    def trial_run() -> Any:
        network: Any = factory(rngs=nnx.Rngs(0))
        nnx.Module.eval(network)
        return network(jnp.zeros((2, *shape), dtype))

    found = nnx.eval_shape(trial_run)
    given: Any = getattr(found, "shape", ())
    if len(given) != 2 or given[0] != 2:
        raise InputError(
            f"{name} turns inputs of shape {(2, *shape)} into {given or found}; it must give (batch, features)"
        )
    return module, given[1]


def load_pretrained(model: Backbone, name: str, weights: str | Path) -> None:
    """Replace a backbone's weights, in place, with pretrained ones.

    Args:
        model: A network made by `backbone(name)`.
        name: Its key in `BACKBONES`.
        weights: "imagenet" to download the published weights, or the path of a .safetensors or .pth file.

    Raises:
        InputError: If the weights cannot be fetched or do not fit. The model is then unchanged.
    """
    for variable, value in convert(model, *_tensors(name, weights)):
        variable.update_from_state(variable.replace(jnp.asarray(value, variable.dtype)))
    if (source := published(name)) and source.licence == NON_COMMERCIAL:
        log.warning("The published weights of %s are licensed %s: no commercial use.", source.credit, source.licence)


def check_pretrained(name: str, weights: str, classifier: bool) -> None:
    """Fetch pretrained weights and check that they fit, without allocating the network."""
    tensors, source = _tensors(name, weights)
    convert(nnx.eval_shape(lambda: BACKBONES[name](classifier=classifier)), tensors, source)


def _tensors(name: str, weights: str | Path) -> tuple[dict[str, np.ndarray], str]:
    """The pretrained tensors, and the words that start the message if they do not fit."""
    if names_code(name):
        raise InputError(f"{name} loads its own weights; set model.weights=none, or to a run folder")
    choose(BACKBONES, name, "backbone")
    if weights != "imagenet":
        path = on_disk(weights, "a file of weights")
    elif name in HUB_REPOSITORIES:
        path = download(HUB_REPOSITORIES[name])
    elif name in TORCHVISION_FILES:
        path = download_torchvision(TORCHVISION_FILES[name])
    else:
        raise InputError(f"{name} has no published weights; {WEIGHTS_ADVICE}")
    return read_tensors(path), f"{path} does not fit {name}"
