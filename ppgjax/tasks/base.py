"""`Task`: what every method provides, and the optional steps that only some of them need."""

import copy
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from flax import nnx
from jaxtyping import Array, Float
from ml_collections import ConfigDict

from ppgjax.config import frozen
from ppgjax.data.batches import Fetch
from ppgjax.data.sources.base import Source
from ppgjax.tasks.networks import with_heads
from ppgjax.tasks.preprocessing import Preprocessing
from ppgjax.tasks.targets import Category, Target

Arrays = Mapping[str, np.ndarray]


class Task(Preprocessing):
    """A method: how it makes examples of a recording, and what learns from them.

    Write `cut`, `label`, `prepare`, `targets` and `encode`. Every other method has a default. Those of this class may
    read the whole config, and are listed in the order in which a run calls them.

    Attributes:
        fitted: What `fit_statistics` and `fit_thresholds` found. It is stored with the run.
        needs_profile: The estimates are changes, and mean nothing until a calibration anchors them.
    """

    needs_profile = False

    @staticmethod
    def resolve(config: ConfigDict, source: Source) -> dict[str, Any]:
        """Decide the settings that depend on the data set, before the task is built, by their dotted names."""
        return {}

    def select(self, table: pd.DataFrame) -> pd.DataFrame:
        """Choose which cached examples this run uses, before they are split. Keep their index; labels may change."""
        return table

    def notes(self, table: pd.DataFrame) -> list[str]:
        """Give sentences on the examples that are used, for a reader of the scores."""
        return []

    def stages(self) -> dict[str, ConfigDict]:
        """Return the configs of the runs to train first, by their subfolder. A `Stacked` network freezes them."""
        return {}

    @abstractmethod
    def targets(self, training: pd.DataFrame) -> list[Target]:
        """Say what is estimated.

        Args:
            training: The training examples, a row each, with their labels.

        Returns:
            A target for each label to learn, such as `Number.fit(training.sbp)`.
        """

    def fit_statistics(self, training: pd.DataFrame) -> dict[str, Any]:
        """Compute what the task must know of the training examples, such as a range to scale by.

        Give numbers, text or tuples by name. The task reads them from `self.fitted` afterwards.
        """
        return {}

    def with_fitted(self, fitted: Mapping[str, Any]) -> Self:
        """Make a copy of the task that has these values as `fitted`."""
        task = copy.copy(self)
        task.fitted = frozen(fitted)
        return task

    def read_batch(self, fetch: Fetch, rows: np.ndarray) -> dict[str, np.ndarray]:
        """Read the arrays that `encode` takes. `fetch` gives what `prepare` made, for any row numbers."""
        return fetch(rows)

    @abstractmethod
    def encode(self, inputs: Mapping[str, Array], key: Array | None = None) -> Array:
        """Make the network's input. This runs on the device, under jit.

        Args:
            inputs: A batch of the arrays that `prepare` made.
            key: A random key for augmentation in training, and None otherwise.

        Returns:
            The network's input, a row an example.
        """

    def network(self, targets: Sequence[Target], rngs: nnx.Rngs) -> Any:
        """Build the network: a module from `(x, key)` to a list of outputs, which begins with one for each target.

        By default it is the backbone of `model.name` with a head for each target.
        """
        return with_heads(self, self.config.model.name, targets, rngs)

    def losses(
        self, targets: Sequence[Target], outputs: Sequence[Any], labels: Sequence[Any], validating: bool
    ) -> Float[Array, " batch"]:
        """Compute the loss that is trained and validated on. By default it is the mean of the targets' losses.

        Args:
            targets: The targets that have an output.
            outputs: The network's outputs for a batch.
            labels: Each target's encoded labels.
            validating: Whether this loss chooses the best epoch.

        Returns:
            Each example's loss.
        """
        each = [
            target.loss(output, label)
            for target, output, label in zip(targets, outputs, labels, strict=False)
            if not (validating and isinstance(target, Category) and not target.watched)
        ]
        # A network may put losses of its own, such as a regulariser, after the targets' outputs.
        return jnp.stack(each).mean(axis=0) + sum(outputs[len(targets) :])

    def fit_thresholds(self, estimates: pd.DataFrame, validation: pd.DataFrame) -> dict[str, float]:
        """Fit limits on the validation examples and their estimates, to be added to `self.fitted`."""
        return {}

    def derive(self, estimates: pd.DataFrame, inputs: Arrays) -> dict[str, Any]:
        """Compute more columns from a batch's estimates in physical units, such as a waveform's highest pressure."""
        return {}

    def baselines(self, inputs: Arrays) -> dict[str, dict[str, np.ndarray]]:
        """Compute the method's own baselines for a batch, by the baseline's name and then by the target's."""
        return {}

    def describe(self, estimates: pd.DataFrame) -> list[str]:
        """Give clauses for the sentence that sums up a prediction, from its rows that have an estimate."""
        return []
