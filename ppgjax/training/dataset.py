"""`Dataset`: a run's examples, labels and split, for the trainer and for other people's loops."""

import functools
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ppgjax.data import batches
from ppgjax.data.batches import Fetch
from ppgjax.data.splits import SUBSETS
from ppgjax.errors import InputError
from ppgjax.tasks.targets import Category, Number, Target
from ppgjax.training.subset import Subset


class Dataset:
    """The examples, labels and split of a run. `ppgjax.dataset` makes one.

    Attributes:
        table: A row an example, numbered from 0: its `subject`, `record`, `start` in seconds, labels, and `part`, which
            is "train", "validation" or "test".
        targets: What the run estimates, as fitted on the training examples. Each has a `name`. A `Number` also has a
            `mean` and a `scale`, and a `Category` its `classes`.
    """

    def __init__(
        self, fetch: Fetch, table: pd.DataFrame, targets: Sequence[Target], encode: Callable[..., Any]
    ) -> None:
        self.table, self.targets = table.reset_index(drop=True), list(targets)
        self._fetch, self._cached, self._encode = fetch, table, encode

    def batches(self, part: str, size: int, seed: int = 0) -> Iterator[dict[str, np.ndarray]]:
        """Make one shuffled pass over a subset. Batches are read ahead in another thread.

        Args:
            part: "train", "validation" or "test".
            size: Examples in a batch. The last batch may have fewer.
            seed: Decides the order. Give each epoch its own.

        Returns:
            Dictionaries of NumPy arrays, a row an example. Each has the arrays that the task has prepared; each target
            under its name, a number in its own unit and a class as its position in `classes`; and "rows", the
            examples' rows in `table`.
        """
        for name, number, least in (("size", size, 1), ("seed", seed, 0)):
            if not isinstance(number, numbers.Integral) or number < least:
                raise InputError(f"the {name} is {number!r}; give a whole number of {least} or more")
        rows = self._rows_of(part)
        if not len(rows):
            raise InputError(f"this config has no {part} examples, since it trains on those too; use another part")
        labels, cached_rows = self._labels, self._cached.index.to_numpy()
        if taken := set(self._input_names) & {"rows", *labels}:
            raise InputError(
                f"the task prepares an array named {min(taken)!r}, a name that a batch already uses; rename it"
            )

        def read(chosen: np.ndarray) -> dict[str, np.ndarray]:
            inputs = self._fetch(cached_rows[chosen])
            return inputs | {name: column[chosen] for name, column in labels.items()} | {"rows": chosen.copy()}

        return iter(batches.one_pass(read, rows, size, seed))

    def encode(self, batch: Mapping[str, Any], key: Any = None) -> Any:
        """Make the network's input, such as the images. This works under `jax.jit`.

        Args:
            batch: One of `batches`.
            key: A JAX random key, to augment as training does. With None, nothing is random.

        Returns:
            A JAX array, a row an example. A method without a network gives its features. Those of `features_bp` are
            a NumPy array, and are made only outside `jax.jit`.
        """
        return self._encode({name: batch[name] for name in self._input_names}, key)

    def subset(self, part: str, shuffled: bool = False, most: int | None = None) -> Subset:
        """Give a subset as the trainer reads it: in a fixed random order if `shuffled`, and only its first `most`."""
        table = self._cached.iloc[self._rows_of(part)]
        table = table.sample(frac=1, random_state=0) if shuffled else table
        return Subset(self._fetch, table.iloc[:most], [target for target in self.targets if target.size])

    def _rows_of(self, part: str) -> np.ndarray:
        if part not in SUBSETS:
            raise InputError(f"there is no part {part!r}; choose from {', '.join(SUBSETS)}")
        return np.flatnonzero(self._cached.part == part)

    @functools.cached_property
    def _input_names(self) -> list[str]:
        return list(self._fetch(self._cached.index[:1].to_numpy()))

    @functools.cached_property
    def _labels(self) -> dict[str, np.ndarray]:
        """The column of each target. A waveform has none, since it is among the prepared arrays."""
        labels = {}
        for target in self.targets:
            if isinstance(target, Number):
                labels[target.name] = self._cached[target.name].to_numpy(np.float32)
            elif isinstance(target, Category):
                labels[target.name] = target.encode(self._cached[target.name])
        return labels
