"""Building the networks that several tasks share, from the config's `model` section."""

from collections.abc import Sequence

from flax import nnx
from ml_collections import ConfigDict

from ppgjax.errors import InputError
from ppgjax.models.backbones import BACKBONES, backbone, own_backbone
from ppgjax.models.heads import Ensemble, Network
from ppgjax.models.waveform.resnet import SignalResNet
from ppgjax.registry import look_up, names_code
from ppgjax.tasks.preprocessing import Preprocessing
from ppgjax.tasks.targets import Category, Target


def with_heads(
    task: Preprocessing,
    body: str | nnx.Module | int,
    targets: Sequence[Target],
    rngs: nnx.Rngs,
    input_shape: Sequence[int] | None = None,
) -> Network:
    """Put a head for each target on a backbone, as the config's `model` section describes.

    A user's own backbone is built for `input_shape`, which by default is that of one example of the task's input.
    """
    model, width = task.config.model, None
    if isinstance(body, str) and names_code(body):
        body, width = own_backbone(body, input_shape or task.fitted.input_shape, task.fitted.input_dtype, rngs)
    elif isinstance(body, str):
        body = backbone(body, rngs=rngs, classifier=model.imagenet_layer)
    sizes = [target.size for target in targets]
    return Network(body, model.head, sizes, width=width, centre=bool(targets and model.centre), rngs=rngs)


def check_own_network(config: ConfigDict) -> None:
    """For a method with one network: raise InputError unless `model.name` is empty, or names a user's own."""
    if names_code(config.model.name):
        look_up({}, config.model.name, "network")
    elif config.model.name:
        raise InputError(f"{config.task.name} has one network; leave model.name empty, or give your own as module:name")


def check_backbone(name: str) -> None:
    look_up(BACKBONES, name, "backbone")


def resnet(task: Preprocessing, targets: Sequence[Target], rngs: nnx.Rngs) -> Network:
    """Build a 1D ResNet of `model.widths`, or the user's own of `model.name`, for (batch, samples, channels)."""
    model = task.config.model
    body = model.name or SignalResNet(len(task.settings.channels), model.widths, rngs=rngs)
    return with_heads(task, body, targets, rngs)


def resnet_ensemble(task: Preprocessing, targets: Sequence[Target], rngs: nnx.Rngs) -> Ensemble:
    """Build `model.members` networks as `resnet` does."""
    members = task.config.model.members
    if members > 1 and any(isinstance(target, Category) for target in targets):
        raise InputError("model.members above 1 works only for targets that are numbers; set it to 1 for classes")
    return Ensemble([resnet(task, targets, rngs) for _ in range(members)])
