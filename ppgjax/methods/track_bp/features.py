"""The features that the tracker reads: the beat's measured shape, a user's own, and those of the graph variant."""

from typing import Any

import numpy as np
import pandas as pd

from ppgjax.data.batches import Fetch
from ppgjax.errors import InputError
from ppgjax.methods.track_bp.measuring import Meter, Signals, TrailingMean
from ppgjax.methods.track_bp.monitor import Measure
from ppgjax.methods.track_bp.task import SHAPE, TrackBp
from ppgjax.tasks.targets import Target
from ppgjax.training.model import Model, Weights, compile_precisely


class Features:
    """Makes them, as (windows, 2, features): each window's own and their trailing mean. The pulse rate comes first.

    `weights` are those that the graph variant's first stage has trained, or None.
    """

    def __init__(self, task: TrackBp, targets: list[Target], weights: Weights | None) -> None:
        self._task, self.weights = task, weights or {}
        self.model = Model(task, targets[:2]) if weights else None
        self._embed = compile_precisely(self.model.embed) if self.model else None

    def of_examples(self, fetch: Fetch, table: pd.DataFrame) -> np.ndarray:
        """`table` has each window's `record` and `start`, in order, and its row number for `fetch` as the index.

        The network's features are averaged over these windows alone.
        """
        rows = table.index.to_numpy()
        parts = np.array_split(rows, len(rows) // 4096 + 1)  # Each is read with its images, which are not kept.
        features = self._task.chosen(np.concatenate([fetch(part)[SHAPE] for part in parts]))
        if not self.model:
            return features
        own = self.over(self.model.embed, fetch, rows)
        learnt, starts = np.stack([own, own], axis=1), table.start.to_numpy(float)
        for places in table.groupby("record").indices.values():
            learnt[places, 1] = TrailingMean(self._task.settings.memory_seconds)(starts[places], own[places])
        return np.concatenate([features, learnt], axis=2)

    def over(self, method: Any, fetch: Fetch, rows: np.ndarray) -> np.ndarray:
        """Run a method of the graph variant's model over some examples."""
        assert self.model
        return np.concatenate(list(self.model.in_batches(method, self.weights, fetch, rows)))

    def live(self, fs: float, count: int) -> Measure:
        """Make a function that measures the windows of one recording as they come, into `count` features."""
        meter = Meter(self._task.settings, fs, with_beats=bool(self.model))
        average = TrailingMean(self._task.settings.memory_seconds)

        def measure(starts: np.ndarray, signals: Signals) -> tuple[np.ndarray, np.ndarray]:
            quality, shape, _, beats = meter.measure(starts, signals)
            features, is_ok = np.full((len(starts), 2, count), np.nan, np.float32), quality == "ok"
            if is_ok.any():
                own = np.column_stack([self._task.chosen(shape[is_ok]), *self._learnt(beats[is_ok])])
                if own.shape[1] != count:
                    raise InputError("tracking.features gives another number of features than in training; undo that")
                features[is_ok] = np.stack([own, average(starts[is_ok], own)], axis=1)
            return quality, features

        return measure

    def _learnt(self, beats: np.ndarray) -> list[np.ndarray]:
        """The network's features of some median beats, if there is one. They go one by one, as in a monitor."""
        if not self._embed:
            return []
        arrays = self._task.prepare_beats(beats)
        each = ({name: x[row : row + 1] for name, x in arrays.items()} for row in range(len(beats)))
        return [np.concatenate([self._embed(self.weights, one) for one in each])]
