"""VGTL-net's third model: new heads on the joined features of trained backbones."""

import logging
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array
from ml_collections import ConfigDict, FrozenConfigDict

from ppgjax.config import differences, frozen
from ppgjax.config.common import COMMON
from ppgjax.config.fields import Field, when_unset
from ppgjax.data.windows import Window
from ppgjax.errors import InputError
from ppgjax.io.paths import locate
from ppgjax.models.heads import Network, Stacked
from ppgjax.registry import names_code
from ppgjax.runs.method import Method
from ppgjax.runs.store import run_folder
from ppgjax.tasks import encodings, fields, networks
from ppgjax.tasks.explainers import ImageExplainer
from ppgjax.tasks.targets import Target
from ppgjax.tasks.windows import WindowTask

log = logging.getLogger(__name__)

# The runs that are concatenated may differ in these task settings, and must agree in the others.
MAY_DIFFER = ("name", "encoding", "part_encodings")
# These are taken from the first of those runs, unless the user sets them.
INHERITED = ("screen", "lowpass_hz", "labels", "arterial_screen", "windows_per_record", "sbp_limits", "dbp_limits")

FIELDS = (
    *fields.WINDOWS,
    fields.ENCODING,
    fields.PENETRABLE,
    # Only the networks that it trains itself read these.
    *(
        field.only(when_unset("model.runs"))
        for field in (fields.SHIFT, COMMON["model.weights"], COMMON["train.backbone_rate"], COMMON["train.frozen"])
    ),
    Field(
        "task.part_encodings",
        "An encoding for each of `model.parts`, if they differ",
        if_missing=(),
        names_code=True,
        shared=True,
    ),
)


class Concatenated(Stacked):
    """Heads on the features of frozen networks."""

    def __init__(self, frozen: Sequence[Network], top: Network, boxes: Sequence[tuple[int, ...]]) -> None:
        super().__init__(frozen, top)
        self.boxes = tuple(boxes)

    def embed(self, x: Array) -> Array:
        """Join the networks' features of a batch of images, as (batch, features)."""
        images = [x[:, :height, :width, first : first + count] for height, width, first, count in self.boxes]
        return jnp.concatenate([part.embed(image) for part, image in zip(self.frozen, images, strict=True)], axis=1)

    def features(self, x: Array) -> Array:
        return self.embed(x)

    def hidden(self, x: Array) -> list[Array]:
        return self.top.hidden(self.embed(x))


class VgtlBpConcat(WindowTask):
    """Joins `vgtl_bp` runs. If their encodings differ, the input holds each kind of image, one behind the other."""

    def __init__(self, config: ConfigDict) -> None:
        super().__init__(config)
        parts = config.model.parts
        if len(parts) < 2:
            raise InputError("concatenating needs two or more networks; give model.runs or model.parts as A,B")
        for name in parts:
            networks.check_backbone(name)
        self.part_encodings = self.settings.part_encodings or (self.settings.encoding,) * len(parts)
        if len(self.part_encodings) != len(parts):
            raise InputError("task.part_encodings takes one encoding for each network of model.parts")
        # A kind of image is an encoding, and whether a user's own network reads it.
        self.kinds = list(zip(self.part_encodings, map(names_code, parts), strict=True))
        self.shapes = {kind: encodings.image_shape(kind[0], self.settings, kind[1]) for kind in self.kinds}
        if len(set(self.part_encodings)) == len(set(self.shapes.values())) == 1:
            self.kinds = [self.kinds[0]] * len(parts)
            self.shapes = {self.kinds[0]: self.shapes[self.kinds[0]]}

    def prepare(self, windows: Sequence[Window]) -> dict[str, np.ndarray]:
        signals = self.signals(windows)
        arrays: dict[str, np.ndarray] = {}
        for encoding in dict.fromkeys(self.part_encodings):
            arrays |= encodings.prepare_images(signals, encoding)
        return arrays

    def stages(self) -> dict[str, ConfigDict]:
        """Train each network alone first, unless `model.runs` names finished ones."""
        if self.config.model.runs:
            return {}
        each = enumerate(zip(self.config.model.parts, self.part_encodings, strict=True), 1)
        return {f"{number}-{name}": self._alone(name, encoding) for number, (name, encoding) in each}

    def _alone(self, network: str, encoding: str) -> ConfigDict:
        task = {name: value for name, value in self.settings.items() if name != "part_encodings"}
        changes = {"task.name": "vgtl_bp", "task.encoding": encoding, "model.name": network, "model.parts": ()}
        return frozen({**self.config, "name": f"{self.config.name} ({network} alone)", "task": task}, changes)

    def encode(self, inputs: Mapping[str, Array], key: Array | None = None) -> Array:
        """Draw each kind of image once, pad it to the largest size, and join them along the channels."""
        height, width, _ = np.max(list(self.shapes.values()), axis=0)
        images = []
        for encoding, own_network in self.shapes:
            x = encodings.draw_images(inputs, encoding, self.settings, any_channels=own_network)
            images.append(jnp.pad(x, ((0, 0), (0, height - x.shape[1]), (0, width - x.shape[2]), (0, 0))))
        return jnp.concatenate(images, axis=3)

    def network(self, targets: Sequence[Target], rngs: nnx.Rngs) -> Concatenated:
        """Build the parts without heads, and new heads on all of their features."""
        boxes, first = {}, 0
        for kind, (height, width, channels) in self.shapes.items():
            boxes[kind] = (height, width, first, channels)
            first += channels
        each = zip(self.config.model.parts, self.kinds, strict=True)
        parts = [networks.with_heads(self, name, (), rngs, self.shapes[kind]) for name, kind in each]
        top = networks.with_heads(self, sum(part.features for part in parts), targets, rngs)
        return Concatenated(parts, top, [boxes[kind] for kind in self.kinds])


class Concatenation(Method):
    """The method that can build on finished runs."""

    def configure(self, config: FrozenConfigDict, chosen: Collection[str], trust_code: bool) -> FrozenConfigDict:
        """Take the networks and their encodings from `model.runs`. With no `data.name`, take the data and task too."""
        asked = config
        parts: list[ConfigDict] = []
        for run in config.model.runs:
            theirs = run_folder.Manifest.load(locate(run), trust_code).config
            if theirs.task.name != "vgtl_bp":
                raise InputError(f"{run} is a {theirs.task.name} run, which {config.task.name} cannot build on")
            if not config.data.name:
                log.info("The data, its split and the task's settings are those of %s", run)
                own = {"task.name": config.task.name, "data.path": config.data.path or theirs.data.path}
                config = frozen({**config, "data": theirs.data, "task": theirs.task, "seed": theirs.seed}, own)
            config = frozen(config, {"task.channels": config.task.channels or theirs.task.channels})
            if not parts:
                inherited = {f"task.{name}": theirs.task[name] for name in INHERITED if f"task.{name}" not in chosen}
                config = frozen(config, inherited)
            for name, (one, other) in differences(theirs.task, config.task).items():
                if name not in MAY_DIFFER and (one or other):
                    raise InputError(f"{run} was trained with another task.{name}; use runs that cut and label alike")
            parts.append(theirs)
        changes: dict[str, Any] = {"data.name": config.data.name or "simulated"}
        if parts:
            encodings = tuple(theirs.task.encoding for theirs in parts)
            changes["model.parts"] = tuple(theirs.model.name for theirs in parts)
            changes["task.encoding"] = encodings[0]
            changes["task.part_encodings"] = encodings if len(set(encodings)) > 1 else ()
        config = frozen(config, changes)
        if replaced := [name for name in differences(asked, config) if name in chosen]:
            raise InputError(f"{replaced[0]} would have no effect, as it is taken from model.runs; leave it as it was")
        return config


METHOD = Concatenation(VgtlBpConcat, FIELDS, explainer=ImageExplainer())
