"""The estimators of `track_bp`: fitting the tracker and its baselines, scoring them, and following one person."""

import functools
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from ppgjax.data.batches import Fetch
from ppgjax.data.windows import Window
from ppgjax.errors import InputError
from ppgjax.io.paths import Location
from ppgjax.methods.features_bp.ensemble.arrays import nest, under
from ppgjax.methods.track_bp import intervals, schedules, tracker
from ppgjax.methods.track_bp import scores as judging
from ppgjax.methods.track_bp.monitoring import trailing_mean
from ppgjax.methods.track_bp.scores import HISTORY, MODEL, PULSE_RATE, REPEATED, SINCE
from ppgjax.methods.track_bp.task import PRESSURES, SHAPE, TrackBp
from ppgjax.methods.track_bp.tracker import Readings
from ppgjax.runs.estimators.base import Batches, CardWords, Estimator
from ppgjax.runs.profiles import Profile
from ppgjax.runs.splitting.splits import Splits
from ppgjax.runs.store import resuming, run_folder
from ppgjax.tasks.base import Task
from ppgjax.training import checkpoints, mesh
from ppgjax.training.model import Model

NEEDS_CUFF = "this run needs a table of cuff readings, not a profile; give one with --cuff, or cuff= in Python"
REFERENCE_SECONDS = 300.0  # A reading needs a usable window this near to it.
COLUMNS = [*PRESSURES, *(f"{name}_{side}" for name in PRESSURES for side in ("low", "high"))]
COLUMNS += [SINCE, *(f"{name}_cuff" for name in PRESSURES)]

Features = dict[str, np.ndarray]  # For the model and each fitted baseline, (windows, 2, features).


class Tracker(Estimator):
    """A Gaussian process on the beat's measured shape. Its weights are plain arrays, and include its baselines'."""

    task: TrackBp
    uses_devices = needs_validation = False

    def fit(self, splits: Splits, frozen: Sequence[Location], check_lock: Callable[[], None]) -> None:
        """Fit the model and the baselines on the same episodes, and the intervals on the inner folds' errors."""
        if resuming.is_fitted(self.folder):
            self.restore()
            return
        self._begin(splits)
        start, settings = time.monotonic(), self.config.tracking
        self.weights = self._network_weights(frozen)
        table = pd.concat([splits.train, splits.validation]).sort_values(["record", "start"])
        times, subjects = table.start.to_numpy(float), table.subject.to_numpy()
        spans, rng = np.column_stack([times, self._ends(times)]), np.random.default_rng(self.config.seed)
        drawn = schedules.draw(spans, pd.factorize(table.record)[0], settings.episodes, settings.every_limits, rng)
        folds = _inner_folds(subjects[drawn.moments[:, 0]], settings.folds)
        errors = {}
        for name, features in self._features(splits.examples.inputs, table).items():
            weights, errors[name] = tracker.fit(times, features, table[PRESSURES].to_numpy(float), drawn, folds)
            self.weights |= nest(name, weights)

        held_out = pd.DataFrame(errors[MODEL].reshape(-1, 2), columns=PRESSURES)
        held_out["subject"] = subjects[drawn.moments.ravel()]
        held_out[SINCE] = schedules.minutes_since(drawn, times).ravel()
        self.weights["longest_minutes"] = np.array([intervals.longest_minutes(held_out)])
        if self.needs_validation:  # The network has learnt from everyone else.
            held_out = held_out[held_out.subject.isin(splits.validation.subject)]
        widths = intervals.fit(held_out)
        self.weights |= nest("intervals", widths)
        mesh.on_leader(lambda: run_folder.save_fitted(self.folder, self.weights))
        self.restore()
        self.summary = {
            "training": {"seconds": time.monotonic() - start},
            "intervals": intervals.summary(widths, held_out.subject.nunique(), settings.score_minutes / 2),
        }
        if len(held_out):
            ours = held_out[PRESSURES].abs().mean()
            theirs = np.abs(errors[HISTORY].reshape(-1, 2)[held_out.index]).mean(axis=0)
            ratios = ours / np.maximum(theirs, 1e-9)  # To the error of the readings without a PPG.
            self.summary["validation"] = {x: {"mae": float(ours[x]), "ratio": float(ratios[x])} for x in PRESSURES}

    def check_request(self, profile: Profile | None, has_cuff: bool) -> None:
        """Require cuff readings, and no profile."""
        if profile is not None or not has_cuff:
            raise InputError(NEEDS_CUFF)

    def estimate(self, windows: Sequence[Window], profile: Profile | None, cuff: pd.DataFrame | None) -> pd.DataFrame:
        """Follow the readings. A good window that no reading precedes has the quality "before cuff"."""
        estimates = self.follow(windows, cuff)
        return estimates.assign(quality=np.where(estimates.sbp.isna(), "before cuff", "ok"))

    def card(self) -> CardWords:
        """Name the schedule that was scored."""
        every = self.config.tracking.score_minutes
        return CardWords(f"The arterial line stood for a cuff reading every {every:g} minutes.", ', cuff="cuff.csv"')

    def follow(self, windows: Sequence[Window], cuff: pd.DataFrame) -> pd.DataFrame:
        """Estimate one recording from its cuff readings.

        Args:
            cuff: `time` in seconds, and `sbp` and `dbp` in mmHg, in order of time.

        Returns a row a window, with the `COLUMNS`; NaN before the first reading.
        """
        starts = np.array([window.start for window in windows])
        references = _references(starts, self._ends(starts), cuff.time.to_numpy())
        if len(unused := cuff.time[references < 0]):
            warnings.warn(
                f"{len(unused)} of the cuff readings, the first at {unused.iloc[0]:g} s, had no usable PPG within "
                f"{REFERENCE_SECONDS / 60:g} minutes, and were not used",
                stacklevel=3,
            )
        cuff, references = cuff[references >= 0], references[references >= 0]
        if cuff.empty:
            return pd.DataFrame(np.nan, range(len(windows)), COLUMNS)
        table = pd.DataFrame({"record": "", "start": starts})
        features = self._features(self._preparing(windows), table)[MODEL]
        readings = Readings(cuff.time.to_numpy(), features[references], cuff[PRESSURES].to_numpy(float))
        estimates = self._with_intervals(starts, features, readings)
        if estimates[SINCE].max() > (longest := self.weights["longest_minutes"].item()):
            warnings.warn(
                f"estimates run to {estimates[SINCE].max():.0f} minutes after a cuff reading, but training covered "
                f"only {longest:.0f}; later ones and their intervals are untested, so measure again with the cuff",
                stacklevel=3,
            )
        return estimates

    def estimate_test(self, splits: Splits) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, pd.DataFrame]]:
        """Let the arterial line stand for a cuff on each schedule. A window that does so is not scored on it.

        The estimates are those for `tracking.score_minutes`. The other schedules' are columns of the test table.
        """
        table, minutes = splits.test.sort_values(["record", "start"]), self.config.tracking.score_minutes
        rng, main, others = np.random.default_rng(self.config.seed), [], []
        for _, rows in table.groupby("record"):
            features = self._features(splits.examples.inputs, rows)
            main.append(self._on_schedule(rows, features, minutes))
            cases = {case: self._on_schedule(rows, features, every) for case, every in judging.SCHEDULES.items()}
            others.append(judging.as_columns(cases | {judging.NOISY: self._on_schedule(rows, features, minutes, rng)}))
        scored = {name: pd.concat([each[name] for each in main]) for name in main[0]}
        test = table.loc[scored[MODEL].index].join(pd.concat(others))
        if test.empty:
            raise InputError("no test recording has a usable window after its first; use longer recordings")
        baselines = {name: estimates.reset_index(drop=True) for name, estimates in scored.items()}
        return test, baselines.pop(MODEL), baselines

    @staticmethod
    def encode(task: Task, inputs: Any, key: Any) -> Any:
        """Give each window's own features, without their average over the earlier windows."""
        return inputs[SHAPE][:, 0]

    def embed(self, windows: Sequence[Window]) -> np.ndarray:
        """Give each window's own features."""
        table = pd.DataFrame({"record": "", "start": [window.start for window in windows]})
        return self._features(self._preparing(windows), table)[MODEL][:, 0]

    def inputs(self, windows: Sequence[Window]) -> np.ndarray:
        """Give the features, as `embed` does."""
        return self.embed(windows)

    def _on_schedule(
        self, rows: pd.DataFrame, features: Features, minutes: float, noise: np.random.Generator | None = None
    ) -> dict[str, pd.DataFrame]:
        """The model's and the baselines' estimates of one labelled recording, but for the windows that are readings."""
        starts = rows.start.to_numpy(float)
        chosen = schedules.scheduled(starts, 60 * minutes)
        times, pressures = self._ends(starts[chosen]), rows[PRESSURES].to_numpy(float)[chosen]
        if noise is not None:
            pressures = judging.with_cuff_error(pressures, noise)
        readings = {name: Readings(times, x[chosen], pressures) for name, x in features.items()}
        model = self._with_intervals(starts, features[MODEL], readings[MODEL])
        found = {MODEL: model, REPEATED: model[[f"{name}_cuff" for name in PRESSURES]].set_axis(PRESSURES, axis=1)}
        for name in (HISTORY, PULSE_RATE):
            estimates = tracker.estimate(under(name, self.weights), starts, features[name], readings[name])
            found[name] = pd.DataFrame(estimates, columns=PRESSURES)
        return {name: estimates.set_axis(rows.index).drop(rows.index[chosen]) for name, estimates in found.items()}

    def _with_intervals(self, starts: np.ndarray, features: np.ndarray, cuff: Readings) -> pd.DataFrame:
        estimates = tracker.estimate(under(MODEL, self.weights), starts, features, cuff)
        last = np.searchsorted(cuff.times, starts, side="right") - 1
        minutes = (starts - cuff.times[last]) / 60
        widths = intervals.half_widths(under("intervals", self.weights), minutes)
        bounds = np.stack([estimates - widths, estimates + widths], axis=2).reshape(-1, 4)
        columns = np.column_stack([estimates, bounds, minutes, cuff.pressures[last]])
        columns[last < 0] = np.nan
        return pd.DataFrame(columns, columns=COLUMNS)

    def _features(self, fetch: Fetch, table: pd.DataFrame) -> Features:
        """`table` has each window's `record` and `start`, in order, and its row number for `fetch` as the index."""
        shape = fetch(table.index.to_numpy())[SHAPE]
        return {MODEL: shape, HISTORY: shape[:, :, :0], PULSE_RATE: shape[:, :, :1]}

    def _ends(self, starts: np.ndarray) -> np.ndarray:
        """Rounded as the table's starts are, so that a window's end is exactly the next one's start."""
        return np.round(starts + self.config.task.seconds, 4)

    def _network_weights(self, frozen: Sequence[Location]) -> dict[str, np.ndarray]:
        return {}

    def _load_weights(self) -> dict[str, np.ndarray]:
        return run_folder.load_fitted(self.folder)

    def _raw_estimates(self, read: Fetch, rows: np.ndarray) -> Batches:
        raise InputError(NEEDS_CUFF)


class NetworkTracker(Tracker):
    """The same on a network's features. It keeps a copy of the weights that its first stage has trained."""

    uses_devices = needs_validation = True

    @staticmethod
    def encode(task: Task, inputs: Any, key: Any) -> Any:
        """Give the images of the median beats."""
        return task.encode(inputs, key)

    def network(self) -> Any:
        """Give the module that reads one window's image, set for evaluation."""
        network = self._model.network(self._trained)
        network.eval()
        return network

    def inputs(self, windows: Sequence[Window]) -> np.ndarray:
        """Give the images of the median beats."""
        return self._over(self._model.encode, self._preparing(windows), np.arange(len(windows)))

    def illustrate(self, fetch: Fetch, rows: np.ndarray) -> np.ndarray:
        """Draw the examples' images."""
        return np.asarray(jax.jit(self.task.encode)(fetch(rows)))

    @functools.cached_property
    def _model(self) -> Model:
        return Model(self.task, self.targets)

    @property
    def _trained(self) -> dict[str, Any]:
        return {kind: under(f"network.{kind}.twin", self.weights) for kind in ("params", "stats")}

    def _over(self, method: Any, fetch: Fetch, rows: np.ndarray) -> np.ndarray:
        return np.concatenate(list(self._model.in_batches(method, self._trained, fetch, rows)))

    def _features(self, fetch: Fetch, table: pd.DataFrame) -> Features:
        """In training and scoring, the network's features are averaged over the labelled windows alone."""
        features, own = super()._features(fetch, table), self._over(self._model.embed, fetch, table.index.to_numpy())
        learnt, starts = np.stack([own, own], axis=1), table.start.to_numpy(float)
        for rows in table.groupby("record").indices.values():
            learnt[rows, 1] = trailing_mean(own[rows], starts[rows], self.config.task.memory_seconds)
        both = np.concatenate([features[MODEL], learnt], axis=2)
        return features | {MODEL: both if self.config.tracking.shape else learnt}

    def _network_weights(self, frozen: Sequence[Location]) -> dict[str, np.ndarray]:
        stage = run_folder.check_fitted(frozen[0])
        weights = jax.device_get(checkpoints.restore_best(stage / "checkpoints"))
        return nest("network.params", weights["params"]) | nest("network.stats", weights["stats"])


def _inner_folds(subjects: np.ndarray, folds: int) -> np.ndarray:
    """Subjects who sort next to each other share a fold, since in some data sets they may be one person."""
    names, numbers = np.unique(subjects, return_inverse=True)
    if len(names) < 2:
        raise InputError("tracking needs two or more training subjects with several usable windows each; add people")
    return numbers * min(folds, len(names)) // len(names)


def _references(starts: np.ndarray, ends: np.ndarray, times: np.ndarray) -> np.ndarray:
    """For each reading, the last usable window that ends before it, or else the next one; -1 if neither is near.

    A cuff on the sensor's arm flattens the pulse during the reading. Taking the next window does not look ahead: no
    estimate that uses the reading is of an earlier window than that one.
    """
    following = np.searchsorted(ends, times, side="right")
    before, after = times - np.append(-np.inf, ends)[following], np.append(starts, np.inf)[following] - times
    return np.select([before <= REFERENCE_SECONDS, after <= REFERENCE_SECONDS], [following - 1, following], -1)
