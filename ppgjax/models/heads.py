"""Whole networks: a backbone with a head for each target, an ensemble of those, or a network on frozen ones."""

from abc import abstractmethod
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, ArrayLike, Float

from ppgjax.models.layers import BatchNorm, List

# A small last layer starts every estimate near the training mean.
LAST_LAYER = nnx.initializers.variance_scaling(0.01, "fan_in", "uniform")
HIDDEN_LAYER = nnx.initializers.lecun_uniform()


class Mlp(nnx.Module):
    """Dense layers with ReLU between them."""

    def __init__(self, widths: Sequence[int], *, rngs: nnx.Rngs) -> None:
        initialisers = [HIDDEN_LAYER] * (len(widths) - 2) + [LAST_LAYER]
        self.layers = List(
            nnx.Linear(inputs, outputs, kernel_init=initialiser, rngs=rngs)
            for (inputs, outputs), initialiser in zip(pairwise(widths), initialisers, strict=True)
        )

    def __call__(self, x: Float[Array, "batch features"]) -> Float[Array, "batch outputs"]:
        return self.layers[-1](self.hidden(x))

    def hidden(self, x: Float[Array, "batch features"]) -> Float[Array, "batch width"]:
        """Apply all layers but the last, and return the last hidden activations."""
        for layer in self.layers[:-1]:
            x = jax.nn.relu(layer(x))
        return x


class Network(nnx.Module):
    """A backbone, followed by one `Mlp` head for each target.

    Args:
        backbone: A network that has `features` and is called as `(x, key)`; or any Flax module called as `(x)`,
            together with `width`; or, if the inputs are features already, their number.
        centre: Whether to standardise each feature over the batch. Graph images are nearly all background, so their
            features differ little. Without this, a backbone that has no batch normalisation learns to ignore them.
    """

    def __init__(
        self,
        backbone: Any,
        hidden: Sequence[int],
        outputs: Sequence[int],
        *,
        width: int | None = None,
        centre: bool = False,
        rngs: nnx.Rngs,
    ) -> None:
        self.backbone = None if isinstance(backbone, int) else backbone
        self.is_plain_flax = width is not None
        self.backbone_learns = True  # While it is frozen, the trainer runs it as in evaluation.
        self.features = width or getattr(backbone, "features", backbone)
        self.centre = BatchNorm(self.features) if centre else None
        self.heads = List([Mlp([self.features, *hidden, size], rngs=rngs) for size in outputs])

    def __call__(self, x: ArrayLike, key: Array | None = None) -> list[Array]:
        """Compute every head's output, each as (batch, its size). A key means training."""
        features = self._centred(jnp.asarray(x), key)
        return [head(features) for head in self.heads]

    def embed(self, x: Array, key: Array | None = None) -> Array:
        """Return the backbone's features, shaped (batch, features), before any centring. A key means training."""
        if self.backbone is None:
            return x
        key = key if self.backbone_learns else None
        if not self.is_plain_flax:
            return self.backbone(x, key)
        if key is None:
            nnx.Module.eval(self.backbone)
        else:
            nnx.Module.train(self.backbone)
        return self.backbone(x)

    def hidden(self, x: Array) -> list[Array]:
        """Return the input of each head's last layer, shaped (batch, width), in evaluation mode."""
        features = self._centred(x, None)
        return [head.hidden(features) for head in self.heads]

    def _centred(self, x: Array, key: Array | None) -> Array:
        features = self.embed(x, key)
        if self.centre is None:
            return features
        one_pixel_maps = features[:, None, None]  # BatchNorm takes images.
        return self.centre(one_pixel_maps, key is not None)[:, 0, 0]


class Ensemble(nnx.Module):
    """Several networks that are trained together, and whose estimates are averaged."""

    def __init__(self, members: Sequence[Network]) -> None:
        self.members = List(members)

    def __call__(self, x: Array, key: Array | None = None) -> list[Array]:
        """Run every member on the same batch.

        Returns an array for each head. In evaluation it is the members' mean. In training their outputs are
        concatenated along axis 1, so that each member has its own loss.
        """
        by_head = zip(*(member(x, key) for member in self.members), strict=True)
        if key is None:
            return [jnp.stack(outputs).mean(axis=0) for outputs in by_head]
        return [jnp.concatenate(outputs, axis=1) for outputs in by_head]

    def hidden(self, x: Array) -> list[Array]:
        """Return, for each head, the members' last hidden activations concatenated along axis 1."""
        by_head = zip(*(member.hidden(x) for member in self.members), strict=True)
        return [jnp.concatenate(activations, axis=1) for activations in by_head]

    def embed(self, x: Array) -> Array:
        return jnp.concatenate([member.embed(x) for member in self.members], axis=1)


class Siamese(nnx.Module):
    """One network reads both windows, and the change is the difference of its two answers.

    The input holds the first window's channels and then the second's. In a prediction the second window is blank, and
    so its answer is a constant. A profile's offset replaces it.
    """

    def __init__(self, twin: Any) -> None:
        self.twin = twin

    def __call__(self, x: Array, key: Array | None = None) -> list[Array]:
        """Estimate each target's change from the second window to the first. A key means training."""
        both = jnp.stack(jnp.split(x, 2, axis=-1), axis=1).reshape(2 * len(x), *x.shape[1:-1], -1)
        return [answers[0::2] - answers[1::2] for answers in self.twin(both, key)]

    def hidden(self, x: Array) -> list[Array]:
        """Compute what each head's last layer reads of the first window."""
        return self.twin.hidden(jnp.split(x, 2, axis=-1)[0])

    def embed(self, x: Array) -> Array:
        return self.twin.embed(jnp.split(x, 2, axis=-1)[0])


class Stacked(nnx.Module):
    """A trainable network whose input is computed by frozen networks. A subclass writes `features`.

    `frozen` is one network for each of the task's stages. Each takes its weights, by name, from that stage's run, and
    may use only some of them.
    """

    def __init__(self, frozen: Sequence[Any], top: Any) -> None:
        self.frozen = List(frozen)
        self.top = top

    @abstractmethod
    def features(self, x: Array) -> Array:
        """Compute the input of `top` with the frozen networks. The trainer does so once for each example."""

    def embed(self, x: Array) -> Array:
        return jnp.concatenate([network.embed(x) for network in self.frozen], axis=1)

    def __call__(self, x: Array, key: Array | None = None) -> list[Array]:
        return self.top(self.features(x), key)
