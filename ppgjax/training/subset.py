"""The examples of one subset, as batches of inputs and labels for the trainer."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from ppgjax.data.batches import Batch, Fetch
from ppgjax.io.paths import cache_folder
from ppgjax.tasks.targets import Target, Waveform
from ppgjax.training.model import FROZEN


class Subset:
    """Some examples, addressed by their position in a table."""

    def __init__(self, fetch: Fetch, table: pd.DataFrame, targets: Sequence[Target]) -> None:
        self.positions = np.arange(len(table))
        self._fetch, self._rows, self._targets = fetch, table.index.to_numpy(), targets
        self._labels = {t.name: t.encode(table[t.name]) for t in targets if not isinstance(t, Waveform)}
        self._frozen: np.ndarray | None = None

    def inputs(self, positions: np.ndarray) -> Batch:
        """Read the arrays of the examples at these positions, or their frozen features if there are any."""
        if self._frozen is None:
            return self._fetch(self._rows[positions])
        references = [target.name for target in self._targets if isinstance(target, Waveform)]
        stored = self._fetch(self._rows[positions]) if references else {}
        return {FROZEN: self._frozen[positions]} | {name: stored[name] for name in references}

    def labels(self, positions: np.ndarray, inputs: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        """Give each target's encoded labels at these positions. A waveform's are among the `inputs`."""
        return [
            target.encode(inputs[target.name]) if isinstance(target, Waveform) else self._labels[target.name][positions]
            for target in self._targets
        ]

    def batch(self, positions: np.ndarray) -> Batch:
        inputs = self.inputs(positions)
        return {"inputs": inputs, "labels": self.labels(positions, inputs)}

    def freeze(self, features: Iterator[np.ndarray]) -> None:
        """Serve these batches of features in place of the inputs, from a file that goes when the process does."""
        with tempfile.TemporaryFile(dir=cache_folder()) as file:
            for batch in features:
                file.write(batch.tobytes())
            file.flush()
            self._frozen = np.asarray(np.memmap(file, batch.dtype, "r")).reshape(-1, *batch.shape[1:])
