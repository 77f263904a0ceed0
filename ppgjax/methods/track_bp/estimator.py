"""The estimator of `track_bp`: it trains the tracker, scores it, and hands out monitors."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from flax.traverse_util import flatten_dict, unflatten_dict
from jaxtyping import Array

from ppgjax.config import frozen as frozen_config
from ppgjax.data.batches import Fetch
from ppgjax.data.simulator import simulate
from ppgjax.data.windows import Window
from ppgjax.errors import InputError
from ppgjax.evaluation.intervals import FEWEST_SUBJECTS, LEVEL
from ppgjax.io.cuff import read_cuff
from ppgjax.io.paths import Location
from ppgjax.io.recording import Recording
from ppgjax.methods.track_bp import cases, following, training
from ppgjax.methods.track_bp.cuffs import PRESSURES
from ppgjax.methods.track_bp.features import Features
from ppgjax.methods.track_bp.fields import CUFF_ERROR, LOW_PRESSURE, RATE
from ppgjax.methods.track_bp.following import Follower, Limits
from ppgjax.methods.track_bp.measuring import Grid
from ppgjax.methods.track_bp.monitor import Monitor
from ppgjax.methods.track_bp.network import LEARNT, MODEL, Tracker
from ppgjax.methods.track_bp.schedules import Schedules
from ppgjax.methods.track_bp.task import FROM_LINE, SHAPE, TrackBp
from ppgjax.runs.estimators.base import Batches, CardWords, Cuff, Estimator, Step
from ppgjax.runs.profiles import Profile
from ppgjax.runs.splitting.splits import Splits
from ppgjax.runs.store import migrations, resuming, run_folder
from ppgjax.signal.filters import resample
from ppgjax.tasks.base import Task
from ppgjax.training import checkpoints, devices, loop, mesh
from ppgjax.training.model import Model, Weights

NEEDS_CUFF = "this run needs a table of cuff readings, not a profile; give one with --cuff, or cuff= in Python"
ENCODER = "encoder"  # Among the weights, those of the graph variant's first stage.
ON_EXPORT = (
    "A row holds one person's latest readings and one later window, as the manual describes for `Inputs`; "
    "`example.npz` holds a made-up one. Measuring the features and doubting a reading are not part of it."
)


class TrackerEstimator(Estimator):
    """Trains `network.Tracker`, and stores it with all that is fitted after it in one file."""

    task: TrackBp

    def fit(self, splits: Splits, frozen: Sequence[Location], check_lock: Callable[[], None]) -> None:
        """Train, and then fit the intervals' widening and the alarms' thresholds."""
        config, settings, is_fitted = self.config, self.config.tracking, resuming.is_fitted(self.folder)
        if is_fitted and run_folder.Manifest.load(self.folder).config.train.epochs == config.train.epochs:
            self.restore()
            return
        if settings.readings == "line" and not splits.train[FROM_LINE].any():
            raise InputError("no training record has a usable arterial line; set tracking.readings=cuff")
        self.weights = {}
        for stage in frozen:
            trained = jax.device_get(checkpoints.restore_best(run_folder.check_fitted(stage) / "checkpoints"))
            twin = {kind: {name.removeprefix("twin."): x for name, x in trained[kind].items()} for kind in trained}
            self.weights = {ENCODER: twin}

        table, features = self._examples(splits, splits.train)
        rng, held_out = np.random.default_rng(config.seed), None
        count = min(settings.episodes, training.VALIDATION_SCHEDULES)
        if len(splits.validation):
            held_out = Schedules(*self._examples(splits, splits.validation), settings, count, rng)
        epoch = max(settings.episodes, settings.epoch_steps * config.train.batch_size)
        drawn = Schedules(table, features, settings, settings.episodes, rng)
        subsets = drawn.resized(epoch), held_out or drawn.resized(min(settings.episodes, loop.MONITORED_EXAMPLES))
        model = Model(training.Learning(config, features.shape[2], training.penalty_of(table, settings)), [])
        train = frozen_config(config.train, training.PLAIN_STEPS)
        trainer = loop.Trainer(model, train, config.seed, *subsets, bool(held_out), self.folder, check_lock)
        if not trainer.resume():
            if is_fitted:
                resuming.check_same_epochs(config, self.folder)
            trainer.start(model.initial_weights(trainer.first_key, training.first_constants(table, features)))
        if not trainer.progress.finished(config.train):
            resuming.begin(self.folder, self.manifest, splits)
        progress = trainer.fit()
        if is_fitted and resuming.is_fitted(self.folder):  # It had stopped early, so more epochs change nothing.
            self.restore()
            return
        self.weights |= jax.device_get(checkpoints.restore_best(self.folder / "checkpoints", model.shapes))
        self.summary = {"training": progress.summary(config.train.batch_size) | {"devices": devices.describe()}}
        self._finish(model, table, features, held_out or drawn.resized(count))

    def _finish(self, model: Model, table: pd.DataFrame, features: np.ndarray, judged: Schedules) -> None:
        """Fit and store what needs the trained weights. `judged` is of training people only if nobody is held out."""
        settings, held_out = self.config.tracking, set(judged.subjects) - set(table.subject)
        subjects = len({*table.subject, *held_out})
        fitted = dict(self.manifest.fitted) | {
            "subjects": subjects,
            "longest_minutes": training.longest_minutes(table, settings),
            "usual_distance": training.usual_distance(table.subject, features, settings.folds),
        }
        found = training.validate(model, mesh.replicate(self._trained), judged)
        facts = {"level": LEVEL, "subjects": subjects, "held_out": len(held_out)}
        self.summary["intervals"] = {
            name: facts | {"half_width": width if subjects >= FEWEST_SUBJECTS else None}
            for name, width in found.half_width.items()
        }
        if held_out:  # A model of everyone gets the widening of its folds.
            fitted["widening"] = found.widening.to_dict()
            self.summary["validation"] = found[["mae", "ratio"]].to_dict("index")
        self.manifest = replace(self.manifest, fitted=fitted, devices=devices.describe())
        if thresholds := self._bench.thresholds(table, features):
            self.manifest = replace(self.manifest, fitted=fitted | {"thresholds": thresholds})

        def save() -> None:
            run_folder.save_fitted(self.folder, flatten_dict(self.weights, sep="/"))
            self.manifest.save(self.folder)

        mesh.on_leader(save)

    def estimate_test(self, splits: Splits) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, pd.DataFrame]]:
        """Follow the test recordings on each schedule of readings."""
        return self._bench.test(*self._examples(splits, splits.test), self.manifest.fitted.get("thresholds", {}))

    def check_request(self, profile: Profile | None, cuff: Cuff) -> None:
        if profile is not None:
            raise InputError(NEEDS_CUFF)
        if cuff.table is None and (cuff.start is not None or cuff.columns is not None):
            raise InputError("--start and --cuff-columns say how to read a table of readings; give one with --cuff")

    def estimate(self, recording: Recording, profile: Profile | None, cuff: Cuff) -> pd.DataFrame:
        """Replay a recording through a monitor, with the readings of a table or else with its own."""
        readings = recording.cuff
        if cuff.table is not None:
            start = recording.start if cuff.start is None else cuff.start
            readings = read_cuff(cuff.table, recording.seconds, start, cuff.columns)
        if readings.empty:
            raise InputError(f"{recording.name} holds no cuff readings; give a table with --cuff, or cuff= in Python")
        table = self._monitor(recording.fs, cuff).replay(recording, readings)
        table.attrs["cuff"] = readings.to_dict("list")
        return table

    def monitor(self, fs: float, cuff: Cuff) -> Monitor:
        """Make a monitor. A throwaway one first follows a simulated person, so that no push waits for a compilation."""
        trial, seconds = self._monitor(fs, cuff), self.config.task.seconds
        if not self.config.task.features:  # A user's function may need channels that are not simulated.
            person = simulate(0, 0, seconds + 1)
            trial.cuff(120, 80)
            trial.push(resample(person.signals["ppg"], person.fs, fs))
        self._steps[MODEL](self._example(following.WINDOWS_AT_ONCE))
        return self._monitor(fs, cuff)

    def step_to_export(self) -> Step:
        return Step(self._step, self._example(1))

    def card(self) -> CardWords:
        return CardWords(arguments=', cuff="cuff.csv"', on_export=ON_EXPORT)

    @staticmethod
    def encode(task: Task, inputs: Any, key: Array | None) -> Any:
        """Give the images of the median beats or, without a network for those, each window's own features."""
        assert isinstance(task, TrackBp)
        return task.encode(inputs, key) if task.config.tracking.network else task.chosen(inputs[SHAPE][:, 0])

    def embed(self, windows: Sequence[Window]) -> np.ndarray:
        """Give each window's own features. Without `tracking.shape`, the pulse rate is not among them."""
        table = pd.DataFrame({"record": "", "start": [window.start for window in windows]})
        own = self._features.of_examples(self._preparing(windows), table)[:, 0]
        return own if self.config.tracking.shape else own[:, 1:]

    def inputs(self, windows: Sequence[Window]) -> np.ndarray:
        """Give the images of the median beats or, without a network for those, the features."""
        if not (model := self._features.model):
            return self.embed(windows)
        return self._features.over(model.encode, self._preparing(windows), np.arange(len(windows)))

    def network(self) -> Any:
        """Give the module that reads `inputs` if those are images, and otherwise the tracker."""
        model = self._features.model
        module = model.network(self._features.weights) if model else self._tracker
        module.eval()
        return module

    def illustrate(self, fetch: Fetch, rows: np.ndarray) -> np.ndarray | None:
        return np.asarray(jax.jit(self.task.encode)(fetch(rows))) if self.config.tracking.network else None

    def _load_weights(self) -> dict[str, Any]:
        run_folder.check_fitted(self.folder)
        return unflatten_dict(migrations.upgrade_tracker(run_folder.load_fitted(self.folder), self.config), sep="/")

    def _raw_estimates(self, read: Fetch, rows: np.ndarray) -> Batches:
        raise InputError(NEEDS_CUFF)

    @property
    def _trained(self) -> Weights:
        return {kind: self.weights[kind] for kind in ("params", "stats")}

    @property
    def _feature_count(self) -> int:
        return self.weights["stats"]["centre"].shape[1]

    @functools.cached_property
    def _features(self) -> Features:
        encoder = self.weights.get(ENCODER)
        return Features(self.task, list(self.targets), encoder and {"params": {}, "stats": {}} | encoder)

    @functools.cached_property
    def _model(self) -> Model:
        return Model(training.Learning(self.config, self._feature_count), [])

    @functools.cached_property
    def _steps(self) -> dict[str, following.Step]:
        """The compiled step of the model, and of each learnt baseline."""
        baseline = jax.jit(self._baseline)
        baselines = {name: functools.partial(baseline, number) for number, name in enumerate(LEARNT[1:])}
        return {MODEL: jax.jit(self._step), **baselines}

    @property
    def _bench(self) -> cases.Bench:
        return cases.Bench(lambda name, error: Follower(self._steps[name], self._limits(error)), self.config)

    @property
    def _tracker(self) -> Tracker:
        return self._model.network(jax.tree.map(jnp.asarray, self._trained))

    def _step(self, arrays: Mapping[str, Array]) -> dict[str, Array]:
        """The tracker's estimates, with the SDs as wide as new people need."""
        fitted = self.manifest.fitted
        with jax.default_matmul_precision("float32"):
            found = self._tracker.estimate(arrays, fitted.get("usual_distance"))
        widening = np.array([[[fitted.get("widening", {}).get(x, 1.0) for x in PRESSURES]]])
        has_intervals = fitted.get("subjects", FEWEST_SUBJECTS) >= FEWEST_SUBJECTS
        return found | {"spreads": found["spreads"] * (widening if has_intervals else np.nan)}

    def _baseline(self, number: int, arrays: Mapping[str, Array]) -> dict[str, Array]:
        with jax.default_matmul_precision("float32"):
            return self._tracker.baseline(arrays, number)

    def _limits(self, error: float | None, low_mmhg: float | None = None) -> Limits:
        settings, fitted = self.config.tracking, self.manifest.fitted
        return Limits(
            self.config.task.seconds,
            settings.kept_readings,
            fitted.get("longest_minutes", math.inf),
            "usual_distance" in fitted,
            settings.cuff_error if error is None else error,
            settings.hypotension_mmhg if low_mmhg is None else low_mmhg,
        )

    def _monitor(self, fs: float, cuff: Cuff) -> Monitor:
        given = ("the sampling rate", fs, RATE), ("the cuff error", cuff.error, CUFF_ERROR)
        for name, value, allowed in (*given, ("the limit of hypotension", cuff.low_mmhg, LOW_PRESSURE)):
            if (value is not None or allowed is RATE) and not allowed.allows(np.asarray(value).tolist()):
                raise InputError(f"{name} must be {allowed}, not {value!r}")
        limits, measure = self._limits(cuff.error, cuff.low_mmhg), self._features.live(fs, self._feature_count)
        return Monitor(Grid(limits.seconds, fs), measure, Follower(self._steps[MODEL], limits), limits.falls_back)

    def _examples(self, splits: Splits, table: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
        """Some examples in order of time, each with its `end`, and their features."""
        table = table.sort_values(["record", "start"])
        table = table.assign(end=(table.start + self.config.task.seconds).round(4))  # As the starts are rounded.
        return table, self._features.of_examples(splits.examples.inputs, table)

    def _example(self, windows: int) -> dict[str, np.ndarray]:
        """The step's input for a typical pulse, a minute after one reading of 120/80."""
        pulse, kept = np.asarray(self.weights["stats"]["centre"]), self.config.tracking.kept_readings
        numbers = {
            "windows": [pulse] * windows,
            "minutes": [1.0] * windows,
            "readings": [[120.0, 80.0, 93.0]] * kept,
            "errors": np.zeros((kept, 3)),
            "pulses": [pulse] * kept,
            "ages": np.zeros(kept),
            "bias": 0.0,
            "support": 0.0,
        }
        return {name: np.array([x], np.float32) for name, x in numbers.items()} | {"known": np.arange(kept)[None] < 1}
