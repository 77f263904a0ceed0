"""The estimator of a neural network."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from ppgjax.data.batches import Fetch
from ppgjax.data.simulator import simulate
from ppgjax.data.windows import Window
from ppgjax.evaluation.scores import validation_scores
from ppgjax.io.paths import Location
from ppgjax.runs.estimators import postprocessing, transfer
from ppgjax.runs.estimators.base import Batches, Estimator, Step
from ppgjax.runs.splitting.splits import Splits
from ppgjax.runs.store import resuming, run_folder
from ppgjax.tasks import pairs
from ppgjax.tasks.base import Task
from ppgjax.tasks.targets import Category, Number, Waveform
from ppgjax.training import devices, mesh
from ppgjax.training.loop import MONITORED_EXAMPLES, Trainer
from ppgjax.training.model import Model, Pure, Weights

EXAMPLE_SECONDS = 40.0


class NeuralEstimator(Estimator):
    """A network, trained in steps by the one trainer."""

    takes_steps = True

    def __init__(self, task: Task, manifest: run_folder.Manifest, folder: Location) -> None:
        super().__init__(task, manifest, folder)
        self.model = Model(self.task, self.targets)

    def fit(self, splits: Splits, frozen: Sequence[Location], check_lock: Callable[[], None]) -> None:
        """Train, restore the best epoch, and fit the post-processing on the validation examples."""
        config, dataset = self.config, self.dataset(self.task, splits, self.targets)
        train = dataset.table[dataset.table.part == "train"]
        held_out = len(splits.validation) > 0
        part, most = ("validation", None) if held_out else ("train", MONITORED_EXAMPLES)
        # A contrastive loss compares the examples of a batch, so those of validation must mix as in training.
        validation = dataset.subset(part, shuffled=True, most=most)
        subsets = dataset.subset("train"), validation
        trainer = Trainer(self.model, config.train, config.seed, *subsets, held_out, self.folder, check_lock)
        if not trainer.resume():
            if resuming.is_fitted(self.folder):  # checkpoints/latest was deleted. Starting anew would lose the results.
                resuming.check_same_epochs(config, self.folder)
                self.restore()
                return
            trainer.start(self._first_weights(trainer.first_key, frozen, splits))
        if not trainer.progress.finished(config.train):
            resuming.begin(self.folder, self.manifest, splits)
        progress = trainer.fit()
        self.restore()
        if not resuming.is_fitted(self.folder):
            summary = progress.summary(config.train.batch_size) | {"devices": devices.describe()}
            self.summary = {"training": summary} | (self._fit_postprocessing(splits, train) if held_out else {})

    def embed(self, windows: Sequence[Window]) -> np.ndarray:
        """Give the backbone's features."""
        return np.concatenate(self._over(self.model.embed, windows))

    def inputs(self, windows: Sequence[Window]) -> np.ndarray:
        return np.concatenate(self._over(self.model.encode, windows))

    def hidden(self, windows: Sequence[Window]) -> dict[str, np.ndarray]:
        if not self.model.has_heads:
            return super().hidden(windows)
        by_target = zip(self.model.targets, zip(*self._over(self.model.hidden, windows), strict=True), strict=True)
        return {target.name: np.concatenate(batches).astype(float) for target, batches in by_target}

    def network(self) -> Any:
        network = self.model.network(self.weights)
        network.eval()
        return network

    def illustrate(self, fetch: Fetch, rows: np.ndarray) -> np.ndarray:
        """Encode the examples on this process's device alone."""
        return np.asarray(jax.jit(self.task.encode)(self.reader(fetch)(rows)))

    def losses(self, fetch: Fetch, table: pd.DataFrame) -> pd.DataFrame:
        """Compute the loss of a task that has no target.

        Returns for each example its `loss`, and the `constant_loss` of a network that gives all examples one answer.
        """
        rows, batches = table.sample(frac=1, random_state=0).index, []  # Mixed, as for validation in `fit`.
        for outputs, _ in self.model.in_batches(self.model.outputs, self.weights, self.reader(fetch), rows.to_numpy()):
            constant = [np.broadcast_to(x[:1], x.shape) for x in outputs]
            batches.append(np.column_stack([self.model.losses(x, [], validating=True) for x in (outputs, constant)]))
        return pd.DataFrame(np.concatenate(batches), rows, ["loss", "constant_loss"], float).loc[table.index]

    def step_to_export(self) -> Step:
        """Give the encoding and the network, with the first window of a simulated person as an example."""
        arrays = self.task.prepare(self.task.windows(simulate(seed=0, index=0, seconds=EXAMPLE_SECONDS))[:1])
        example = self.task.read_batch(lambda rows: {name: x[rows] for name, x in arrays.items()}, np.arange(1))
        weights = jax.tree.map(jnp.asarray, jax.device_get(self.weights))  # On one device, however many are here.
        return Step(functools.partial(self._on_device, weights), example)

    def _on_device(self, weights: Weights, batch: Mapping[str, Array]) -> dict[str, Array]:
        """What `Target.decode` and the shrinkage do on the host, as part of a program."""
        if not self.model.targets:
            return {"features": self.model.embed(weights, batch)}
        estimates = {}
        for target, output in zip(self.model.targets, self.model.apply(weights, batch)[0], strict=False):
            if isinstance(target, Category):
                estimates[target.name] = jax.nn.softmax(output, axis=1)
            elif isinstance(target, Number):
                estimates[target.name] = output[:, 0] * target.scale + target.mean
            else:
                estimates[target.name] = output * target.scale + target.offset
        for name, to in self.manifest.fitted.get("shrinkage", {}).items():
            estimates[name] = postprocessing.shrunk(estimates[name], to["centre"], to["slope"])
        return estimates

    def _over(self, method: Pure, windows: Sequence[Window]) -> list[Any]:
        read = self.reader(self._preparing(windows))
        return list(self.model.in_batches(method, self.weights, read, np.arange(len(windows))))

    def _first_weights(self, key: jax.Array, frozen: Sequence[Location], splits: Splits) -> Weights:
        if frozen:
            return self.model.initial_weights(key, transfer.frozen_weights(frozen, splits.table))
        return transfer.first_weights(self.model, key, self.config.model)

    def _load_weights(self) -> Weights:
        return transfer.best_weights(self.folder, self.model.shapes)

    def _raw_estimates(self, read: Fetch, rows: np.ndarray) -> Batches:
        for outputs, inputs in self.model.in_batches(self.model.outputs, self.weights, read, rows):
            columns: dict[str, Any] = {}
            for target, output in zip(self.model.targets, outputs, strict=False):
                columns |= target.decode(output)
            yield pd.DataFrame(columns, range(len(outputs[0]))), inputs

    def _fit_postprocessing(self, splits: Splits, train: pd.DataFrame) -> dict[str, Any]:
        """Fit thresholds and shrinkage, store them with the run, and give the intervals and the validation scores."""
        validation, fetch = splits.validation, splits.examples.inputs
        # A run that stopped while it was being scored has stored a shrinkage already.
        self._set_fitted({name: x for name, x in self.manifest.fitted.items() if name != "shrinkage"})
        unpooled = self._without_waveforms(fetch, validation)
        estimates = self.pooled(unpooled, validation)
        fitted: dict[str, Any] = self.task.fit_thresholds(estimates, validation)
        if self.config.train.shrink and self.config.data.split == "subject":
            names = [target.name for target in self.model.targets if isinstance(target, Number)]
            fitted["shrinkage"], slopes = postprocessing.fit_shrinkage(
                names, estimates, validation, train, self.config.train
            )
            for name, to in fitted["shrinkage"].items():
                estimates, unpooled = (
                    x.assign(**{name: postprocessing.shrunk(x[name], to["centre"], slopes[name])})
                    for x in (estimates, unpooled)
                )
        if self.task.needs_profile:  # A calibration is given single windows, not pairs.
            unpooled = self._without_waveforms(pairs.without_partners(fetch), validation)
        if fitted:
            self._set_fitted({**self.manifest.fitted, **fitted})
            mesh.on_leader(lambda: self.manifest.save(self.folder))
        errors = estimates[self._numbers] - validation[self._numbers].reset_index(drop=True)
        scores = {"validation": validation_scores(self.targets, validation, estimates)}
        leaky = self.config.data.split == "example"
        return scores | postprocessing.fit_intervals(errors, unpooled[self._numbers], validation, leaky)

    def _set_fitted(self, fitted: Mapping[str, Any]) -> None:
        self.manifest, self.task = replace(self.manifest, fitted=fitted), self.task.with_fitted(fitted)

    def _without_waveforms(self, fetch: Fetch, table: pd.DataFrame) -> pd.DataFrame:
        """The estimates of some examples, less the waveforms, which would fill the memory."""
        waveforms = [target.name for target in self.targets if isinstance(target, Waveform)]
        batches = self.predict(fetch, table.index.to_numpy())
        return pd.concat((estimates.drop(columns=waveforms) for estimates, _ in batches), ignore_index=True)
