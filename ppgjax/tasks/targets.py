"""What a network estimates: how each kind of label is scaled, penalised and read back."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import scipy
from jaxtyping import Array, Float, Int

from ppgjax.errors import InputError
from ppgjax.registry import look_up
from ppgjax.tasks.labels import CHANGE

UNITS = {
    "sbp": "mmHg",
    "dbp": "mmHg",
    "map": "mmHg",
    "age": "years",
    "height": "cm",
    "weight": "kg",
    "pulse_rate": "bpm",
}
LOSSES = {"mae": lambda estimate, label: jnp.abs(estimate - label), "mse": optax.squared_error}
MOST_CLASSES = 100


def _penalise(name: str, estimate: Array, label: Array) -> Float[Array, " n"]:
    """A loss of ours or a user's, for each example."""
    loss = look_up(LOSSES, name, "train.loss")(estimate, label)
    return loss.reshape(len(estimate), -1).mean(axis=1) if loss.ndim else jnp.full(len(estimate), loss)


@dataclass(frozen=True)
class Number:
    """A quantity to estimate. The network sees it standardised by the training mean and standard deviation.

    Attributes:
        name: The label's name.
        unit: Its physical unit, or "" if that is unknown.
        mean: The training mean.
        scale: The training standard deviation.
        penalty: The loss: "mae", "mse" or "module:name". With None the network has no output for it, and the task
            derives it from other estimates.
    """

    name: str
    unit: str
    mean: float
    scale: float
    penalty: str | None

    @classmethod
    def fit(cls, labels: pd.Series, penalty: str | None = "mae") -> "Number":
        """Make the target for a column of numbers.

        Args:
            labels: The training labels. The column's name becomes the target's.
            penalty: The loss: "mae", "mse" or "module:name".

        Returns:
            The target, with their mean and standard deviation.
        """
        name = str(labels.name)
        return cls(
            name,
            UNITS.get(name.removesuffix(CHANGE), ""),
            float(labels.mean()),
            float(labels.std(ddof=0)) or 1.0,
            penalty,
        )

    @property
    def size(self) -> int:
        """How many outputs the network has for it."""
        return 1 if self.penalty else 0

    def encode(self, labels: pd.Series) -> Float[np.ndarray, " n"]:
        return ((labels.to_numpy(float) - self.mean) / self.scale).astype(np.float32)

    def loss(self, output: Float[Array, "n members"], encoded: Float[Array, " n"]) -> Float[Array, " n"]:
        """Compare standardised estimates, which have a column for each network of an ensemble, with their labels."""
        return _penalise(str(self.penalty), output, jnp.broadcast_to(encoded[:, None], output.shape))

    def decode(self, output: Float[np.ndarray, "n 1"]) -> dict[str, np.ndarray]:
        """Give the estimates in the target's unit, under its name."""
        return {self.name: output[:, 0].astype(float) * self.scale + self.mean}

    def describe(self, estimates: pd.DataFrame) -> str:
        name = self.name if self.name in estimates else self.name.removesuffix(CHANGE)
        low, median, high = estimates[name].quantile([0.25, 0.5, 0.75])
        return f"median {name} {median:.4g} {self.unit}".strip() + f" (quartiles {low:.4g} to {high:.4g})"


@dataclass(frozen=True)
class Category:
    """A class to estimate.

    Attributes:
        name: The label's name.
        classes: The classes' names. Of two, the second counts as positive.
        shares: Each class's share of the training examples.
        watched: Whether it is monitored: that is, counts in the validation loss.
        penalty: A user's loss as "module:name", in place of cross-entropy.
    """

    name: str
    classes: Sequence[str]
    shares: Sequence[float]
    watched: bool = True
    penalty: str = ""

    @classmethod
    def fit(cls, labels: pd.Series, classes: Sequence[str] = ()) -> "Category":
        """Make the target for a column of classes.

        Args:
            labels: The training labels. The column's name becomes the target's.
            classes: The classes in order. By default those that occur, sorted.

        Returns:
            The target, with each class's share.
        """
        shares = labels.value_counts(normalize=True)
        if not 2 <= len(shares) <= MOST_CLASSES:
            raise InputError(
                f"the training examples have {len(shares)} values of {labels.name!r}, and classes need 2 to "
                f"{MOST_CLASSES}; check the labels, or try another seed"
            )
        classes = list(classes or sorted(shares.index))
        return cls(str(labels.name), classes, shares.reindex(classes, fill_value=0.0).tolist())

    @property
    def size(self) -> int:
        """How many outputs the network has for it: one logit a class."""
        return len(self.classes)

    @property
    def probability_columns(self) -> list[str]:
        return [f"{self.name}_p_{name}" for name in self.classes]

    def encode(self, labels: pd.Series) -> Int[np.ndarray, " n"]:
        """Give each label's position in `classes`, and -1 for a class that training never saw."""
        return pd.Index(self.classes).get_indexer(labels).astype(np.int32)

    def loss(self, output: Float[Array, "n classes"], encoded: Int[Array, " n"]) -> Float[Array, " n"]:
        """Compare logits with labels. A class that training never saw costs nothing."""
        if self.penalty:
            loss = _penalise(self.penalty, output, encoded.clip(0))
        else:
            loss = optax.softmax_cross_entropy_with_integer_labels(output, encoded.clip(0))
        return jnp.where(encoded < 0, 0.0, loss)

    def decode(self, output: Float[np.ndarray, "n classes"]) -> dict[str, np.ndarray]:
        return self.from_probabilities(scipy.special.softmax(output.astype(float), axis=1))

    def from_probabilities(self, probabilities: Float[np.ndarray, "n classes"]) -> dict[str, np.ndarray]:
        """Give the likeliest class under the target's name, and a column with each class's probability."""
        likeliest = np.array(self.classes)[probabilities.argmax(axis=1)]
        return {self.name: likeliest, **dict(zip(self.probability_columns, probabilities.T, strict=True))}

    def describe(self, estimates: pd.DataFrame) -> str:
        """Sum up a prediction by the class of the highest mean probability."""
        means = estimates[self.probability_columns].mean().to_numpy()
        return f"{self.name} {self.classes[means.argmax()]} (mean probability {means.max():.2f})"


@dataclass(frozen=True)
class Waveform:
    """A signal, whose reference is the array of this name that the task prepares. In a table each cell holds an array.

    Attributes:
        fs: Its sampling rate in Hz.
        penalty: The loss on each sample.
        lag: Seconds from the window's start to the waveform's.
        mean: The training mean, which is the baseline.
        offset, scale: The network sees (value - offset) / scale.
        weights: For deep supervision: the loss's weight at the full rate, at half of it, and so on.
        extremes: The weight of a loss on the highest and the lowest sample.
    """

    name: str
    unit: str
    samples: int
    fs: float
    penalty: str
    lag: float = 0.0
    mean: float = 0.0
    offset: float = 0.0
    scale: float = 1.0
    weights: Sequence[float] = (1.0,)
    extremes: float = 0.0

    @property
    def size(self) -> int:
        return self.samples

    def encode(self, labels: Float[np.ndarray, "n samples"]) -> Float[np.ndarray, "n samples"]:
        return ((labels - self.offset) / self.scale).astype(np.float32)

    def loss(self, output: Array | Sequence[Array], encoded: Float[Array, "n samples"]) -> Float[Array, " n"]:
        """Compare drawn waveforms with their references.

        `output` is the scaled estimates. For deep supervision, a list in which each is half as long as the one before,
        and is compared with the reference's means over blocks.
        """
        levels = output if isinstance(output, Sequence) else [output]
        pairs = ((level, _block_means(encoded, 2**k, level.shape[1])) for k, level in enumerate(levels))
        losses = jnp.stack([_penalise(self.penalty, *pair) for pair in pairs])
        total = jnp.array(self.weights[: len(levels)]) @ losses
        for extreme in (jnp.max, jnp.min) if self.extremes else ():
            total += self.extremes * _penalise(self.penalty, extreme(levels[0], axis=1), extreme(encoded, axis=1))
        return total

    def decode(self, output: Float[np.ndarray, "n samples"]) -> dict[str, list[np.ndarray]]:
        return {self.name: list(output * self.scale + self.offset)}


def _block_means(x: Float[Array, "n samples"], block: int, count: int) -> Float[Array, "n count"]:
    padded = jnp.pad(x, ((0, 0), (0, max(0, block * count - x.shape[1]))), mode="edge")
    return padded[:, : block * count].reshape(len(x), count, block).mean(axis=2)


Target = Number | Category | Waveform
KINDS: dict[str, Any] = {"number": Number, "category": Category, "waveform": Waveform}


def fit_targets(training: pd.DataFrame, names: Sequence[str], loss: str) -> list[Target]:
    """Make a `Number` of each column of numbers, and a `Category` of each column of text."""
    columns = [training[name] for name in names]
    return [Number.fit(x, loss) if pd.api.types.is_numeric_dtype(x) else Category.fit(x) for x in columns]


def to_json(target: Target) -> dict[str, Any]:
    """Put a target in the form that config.json stores."""
    return {"kind": type(target).__name__.lower(), **asdict(target)}


def from_json(stored: dict[str, Any]) -> Target:
    return KINDS[stored["kind"]](**{key: value for key, value in stored.items() if key != "kind"})
