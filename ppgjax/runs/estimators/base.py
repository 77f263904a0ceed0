"""What every estimator can do: fit, restore, predict and embed."""

import functools
import hashlib
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from ppgjax.data.batches import Fetch
from ppgjax.data.splits import undersampled
from ppgjax.data.windows import Window
from ppgjax.errors import InputError
from ppgjax.io.paths import Location
from ppgjax.runs.estimators import postprocessing
from ppgjax.runs.splitting.splits import Splits
from ppgjax.runs.store import run_folder
from ppgjax.signal.pooling import pool_by_record
from ppgjax.tasks.base import Arrays, Task
from ppgjax.tasks.targets import Number, Target, Waveform
from ppgjax.training import devices, mesh
from ppgjax.training.dataset import Dataset

Batches = Iterator[tuple[pd.DataFrame, Arrays]]
SUMMARY = ("training", "validation", "intervals", "calibrated_intervals")


class Estimator(ABC):
    """A task with its weights. `fit` or `restore` gives it the weights, and then it can `predict` and `embed`.

    Attributes:
        summary: What metrics.json says of the fit: `training`, `validation`, and the intervals.
        uses_devices: Whether it computes on JAX's devices.
        needs_validation: Whether it needs validation subjects. If not, it trains on them too.
    """

    uses_devices: bool
    needs_validation: bool

    def __init__(self, task: Task, manifest: run_folder.Manifest, folder: Location) -> None:
        self.task: Any = task.with_fitted(manifest.fitted)
        self.manifest, self.folder = manifest, folder
        self.config, self.targets = manifest.config, manifest.targets
        self.weights: Any = None
        self.summary: dict[str, Any] = {}

    @abstractmethod
    def fit(self, splits: Splits, frozen: Sequence[Location], check_lock: Callable[[], None]) -> None:
        """Learn the weights and the post-processing, and save them. It goes on from what the folder holds."""

    @staticmethod
    @abstractmethod
    def encode(task: Any, inputs: Arrays, key: Any) -> Any:
        """Make the model's input, for `Dataset.encode`.

        Returns a row an example.
        """

    @classmethod
    def dataset(cls, task: Task, splits: Splits, targets: Sequence[Target]) -> Dataset:
        """Gather the examples that a run learns from and is scored on."""
        train = undersampled(splits.train, task.config.thinning, task.config.seed)
        table = pd.concat([train, splits.validation, splits.test])
        encode = functools.partial(cls.encode, task)
        return Dataset(functools.partial(task.read_batch, splits.examples.inputs), table, targets, encode)

    def restore(self) -> None:
        """Load the best weights, and all that was fitted, from the folder."""
        self.manifest = run_folder.Manifest.load(self.folder)
        self.task, self.weights = self.task.with_fitted(self.manifest.fitted), self._load_weights()
        stored, untested = self.metrics, self.folder / run_folder.VALIDATION
        if not stored and untested.exists():
            stored = run_folder.read_json(untested)
        self.summary = {name: stored[name] for name in SUMMARY if name in stored}

    def predict(self, fetch: Fetch, rows: np.ndarray) -> Batches:
        """Estimate some examples, each on its own."""
        for estimates, inputs in self._raw_estimates(self.reader(fetch), rows):
            for name, to in self.manifest.fitted.get("shrinkage", {}).items():
                estimates[name] = postprocessing.shrunk(estimates[name], to["centre"], to["slope"])
            derived = self.task.derive(estimates, inputs)
            yield estimates.assign(**{name: list(column) for name, column in derived.items()}), inputs

    def estimate_test(self, splits: Splits) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, pd.DataFrame]]:
        """Estimate the test examples, for scoring.

        Returns the examples to score, with any reference waveforms; their estimates; and those of the task's own
        baselines.
        """
        references: dict[str, list[np.ndarray]] = {t.name: [] for t in self.targets if isinstance(t, Waveform)}
        batches, baseline_batches = [], defaultdict(list)
        for estimates, inputs in self.predict(splits.examples.inputs, splits.test.index.to_numpy()):
            batches.append(estimates)
            for name, waveforms in references.items():
                waveforms.extend(inputs[name])
            for name, guesses in self.task.baselines(inputs).items():
                baseline_batches[name].append(
                    pd.DataFrame({target: list(values) for target, values in guesses.items()})
                )
        estimates = self.pooled(pd.concat(batches, ignore_index=True), splits.test)
        own_baselines = {name: pd.concat(each, ignore_index=True) for name, each in baseline_batches.items()}
        return splits.test.assign(**references), estimates, own_baselines

    def predict_windows(self, windows: Sequence[Window]) -> pd.DataFrame:
        """Estimate windows that are not in a cache, each on its own.

        Returns a row a window, in physical units.
        """
        batches = self.predict(self._preparing(windows), np.arange(len(windows)))
        return pd.concat((estimates for estimates, _ in batches), ignore_index=True)

    def pooled(self, estimates: pd.DataFrame, places: pd.DataFrame) -> pd.DataFrame:
        """Average each number over `pooling.seconds` of its recording.

        `places` holds each row's `record`, and its `start` in seconds.
        """
        seconds = self.config.pooling.seconds
        if not (seconds and self._numbers):
            return estimates
        return estimates.assign(**pool_by_record(estimates[self._numbers], places, seconds))

    @abstractmethod
    def embed(self, windows: Sequence[Window]) -> np.ndarray:
        """Give the features of one or more windows, as (windows, features)."""

    @abstractmethod
    def inputs(self, windows: Sequence[Window]) -> np.ndarray:
        """Give what the model reads of one or more windows, such as the images, a row a window."""

    def hidden(self, windows: Sequence[Window]) -> dict[str, np.ndarray]:
        """Give what each target's last layer reads of some windows, or raise InputError if there are no such heads."""
        raise InputError(f"{self.config.task.name} has no head to adapt; calibrate it with an offset")

    def network(self) -> Any:
        """Give the trained NNX module, set for evaluation, or raise InputError if there is none."""
        raise InputError(f"{self.config.task.name} is fitted on features, and has no network; use run.embed")

    def illustrate(self, fetch: Fetch, rows: np.ndarray) -> np.ndarray | None:
        """Give the network's input for a few cached examples, to draw in the report, or None if there is none."""
        return None

    def reader(self, fetch: Fetch) -> Fetch:
        """Turn a function that gives prepared rows into one that gives batches as the task encodes them."""
        return functools.partial(self.task.read_batch, fetch)

    @property
    def metrics(self) -> dict[str, Any]:
        """The contents of metrics.json, which are empty until the run is scored."""
        path = self.folder / "metrics.json"
        return run_folder.read_json(path) if path.exists() else {}

    @functools.cached_property
    def digest(self) -> str:
        """A name for these weights, which stays the same wherever the folder is moved."""
        content = hashlib.sha256()
        for array in jax.tree.leaves(self.weights):
            content.update(np.asarray(array).tobytes())
        return content.hexdigest()[:16]

    @abstractmethod
    def _load_weights(self) -> Any: ...

    @abstractmethod
    def _raw_estimates(self, read: Fetch, rows: np.ndarray) -> Batches: ...

    @property
    def _numbers(self) -> list[str]:
        return [target.name for target in self.targets if isinstance(target, Number)]

    def _preparing(self, windows: Sequence[Window]) -> Fetch:
        def prepare(rows: np.ndarray) -> dict[str, np.ndarray]:
            distinct, places = np.unique(rows, return_inverse=True)  # The last batch repeats a row as padding.
            arrays = self.task.prepare([windows[row] for row in distinct])
            return {name: array[places] for name, array in arrays.items()}

        return prepare

    def _begin(self, splits: Splits) -> None:
        """Store all that is known before the weights are, and remove any earlier scores."""
        manifest, pretraining = replace(self.manifest, devices=devices.describe()), splits.pretraining
        inherited = [pretraining.examples, pretraining.fingerprints] if pretraining else []
        fingerprints = splits.examples.signal_fingerprints
        mesh.on_leader(lambda: run_folder.begin(self.folder, manifest, splits.table, fingerprints, inherited))
