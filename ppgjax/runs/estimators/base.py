"""What every estimator can do: fit, restore, predict and embed."""

import functools
import hashlib
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array
from numpy.typing import ArrayLike

from ppgjax.data.batches import Fetch
from ppgjax.data.splits import undersampled
from ppgjax.data.windows import Window
from ppgjax.errors import InputError
from ppgjax.evaluation import intervals
from ppgjax.io.cuff import CuffTable
from ppgjax.io.cuff.timing import Start
from ppgjax.io.paths import Location
from ppgjax.io.recording import Recording
from ppgjax.runs.estimators import postprocessing
from ppgjax.runs.profiles import Profile
from ppgjax.runs.splitting.splits import Splits
from ppgjax.runs.store import run_folder
from ppgjax.runs.store.files import read_json, read_metrics
from ppgjax.signal.pooling import pool_by_record
from ppgjax.tasks.base import Arrays, Task
from ppgjax.tasks.labels import cuff_pressures
from ppgjax.tasks.preprocessing import CAMERA
from ppgjax.tasks.targets import Number, Target, Waveform
from ppgjax.training.dataset import Dataset

Batches = Iterator[tuple[pd.DataFrame, Arrays]]
SUMMARY = ("training", "validation", "intervals", "calibrated_intervals")


class Step(NamedTuple):
    """A pure function from arrays by name to estimates by name, both with a row a window, and an input for it."""

    function: Callable[[Mapping[str, Array]], dict[str, Array]]
    example: dict[str, np.ndarray]


class CardWords(NamedTuple):
    """For a shared model's card: further `arguments` for its call of `predict`, and a description of the export."""

    arguments: str = ""
    on_export: str = (
        "A row is a window that has been resampled, filtered and scaled as ppgjax does it; `example.npz` holds one of "
        "a simulated person. Quality checks, averaging over windows and intervals are not part of it."
    )


class Cuff(NamedTuple):
    """The arguments of `Run.predict` that only a tracker reads. Each is None if it was not given."""

    table: CuffTable | None = None
    start: Start = None
    columns: Mapping[str, str | int] | str | None = None
    error: float | None = None
    low_mmhg: float | None = None


class Live(Protocol):
    """What `Run.monitor` gives."""

    def cuff(self, sbp: float, dbp: float, map: float | None = None) -> None: ...
    def push(self, samples: ArrayLike | Mapping[str, ArrayLike]) -> pd.DataFrame: ...


class Estimator(ABC):
    """A task with its weights. `fit` or `restore` gives it the weights, and then it can `predict` and `embed`.

    `summary` is what metrics.json says of the fit: `training`, `validation`, and the intervals.
    """

    uses_devices = True  # Whether it computes on JAX's devices.
    takes_steps = False  # Whether the trainer fits its own weights, and not only those of its stages.
    needs_validation = True  # If not, it trains on the validation subjects too.

    def __init__(self, task: Task, manifest: run_folder.Manifest, folder: Location) -> None:
        self.task = task.with_fitted(manifest.fitted)
        self.manifest, self.folder = manifest, folder
        self.config, self.targets = manifest.config, manifest.targets
        self.weights: Any = None
        self.summary: dict[str, Any] = {}

    @abstractmethod
    def fit(self, splits: Splits, frozen: Sequence[Location], check_lock: Callable[[], None]) -> None:
        """Learn the weights and the post-processing, and save them. It goes on from what the folder holds."""

    @staticmethod
    def encode(task: Task, inputs: Any, key: Array | None) -> Any:
        """Make the model's input, for `Dataset.encode`."""
        return task.encode(inputs, key)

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
            stored = read_json(untested)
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
        """Estimate windows that are not in a cache, each on its own, in physical units."""
        batches = self.predict(self._preparing(windows), np.arange(len(windows)))
        return pd.concat((estimates for estimates, _ in batches), ignore_index=True)

    def check_request(self, profile: Profile | None, cuff: Cuff) -> None:
        """Raise InputError unless a recording can be estimated with this profile and these cuff readings."""
        if any(x is not None for x in cuff):
            raise InputError(
                f"only a track_bp run follows cuff readings, not {self.config.task.name}; "
                "leave out --cuff and the options that go with it"
            )
        if profile is None:
            if self.task.needs_profile:
                raise InputError("this run estimates changes, and needs a profile; make one with `ppgjax calibrate`")
        elif not isinstance(profile, Profile):
            raise InputError("predict takes a Profile; read one with ppgjax.Profile.load(path)")
        elif profile.run != self.digest:
            raise InputError(f"the profile was made for other weights than those of {self.folder}; calibrate again")
        elif set(profile.adjustments) != set(self.pressure_targets()):
            raise InputError("the profile does not adjust each of this run's pressures; calibrate again")

    def check_sensor(self, recording: Recording, allow_video: bool) -> None:
        """Raise InputError for a video, unless the run has learnt from videos or the user has asked for this."""
        if recording.camera and not (allow_video or CAMERA in self.manifest.fitted):
            raise InputError(
                f"{recording.name} is a video, and this run has learnt only from contact sensors, so its estimates "
                "would mean little; to get them all the same, give --allow-video or allow_video=True"
            )

    def estimate(self, recording: Recording, profile: Profile | None, cuff: Cuff) -> pd.DataFrame:
        """Give the rows of `Run.predict`."""
        windows = self.task.windows(recording)
        rows = pd.DataFrame([(window.start, window.end) for window in windows], columns=["start", "end"])
        rows["quality"] = self.task.flags(recording, windows)
        usable = rows.index[rows.quality == "ok"]
        estimates = self._with_intervals([windows[row] for row in usable], profile).set_axis(usable)
        return rows.join(estimates.astype(dict.fromkeys(estimates.select_dtypes("float32"), float)))

    def monitor(self, fs: float, cuff: Cuff) -> Live:
        """Make what estimates samples at this rate as they come, or raise InputError if there is no such thing."""
        raise InputError(f"only a track_bp run can be followed live, not {self.config.task.name}; use predict")

    def _with_intervals(self, windows: Sequence[Window], profile: Profile | None) -> pd.DataFrame:
        metrics = self.metrics
        if windows:
            estimates = self.predict_windows(windows)
            if profile:
                estimates = profile.adjust(estimates, self.hidden(windows) if profile.method == "head" else {})
            estimates = self.pooled(estimates, pd.DataFrame({"record": "", "start": [w.start for w in windows]}))
        else:
            names = metrics.get("columns", [target.name for target in self.targets])
            estimates = pd.DataFrame(columns=names, dtype=float)
        anchored = self.pressure_targets() if profile else {}
        bounds = {anchored.get(name, name): interval for name, interval in metrics.get("intervals", {}).items()}
        bounds |= metrics.get("calibrated_intervals", {}).get(profile.method, {}) if profile else {}
        return intervals.with_bounds(estimates.rename(columns=anchored), bounds)

    def pressure_targets(self) -> dict[str, str]:
        """The pressure of each target that a cuff can calibrate. Raises InputError if there is none."""
        found = cuff_pressures(self._numbers)
        if not found:
            raise InputError(
                f"{self.folder} estimates no blood pressure, so a cuff cannot calibrate it; use another run"
            )
        return found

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

    def inputs(self, windows: Sequence[Window]) -> np.ndarray:
        """Give what the model reads of one or more windows, such as the images. By default that is their features."""
        return self.embed(windows)

    def hidden(self, windows: Sequence[Window]) -> dict[str, np.ndarray]:
        """Give what each target's last layer reads of some windows, or raise InputError if there are no such heads."""
        raise InputError(f"{self.config.task.name} has no head to adapt; calibrate it with an offset")

    def network(self) -> Any:
        """Give the trained NNX module, set for evaluation, or raise InputError if there is none."""
        raise InputError(f"{self.config.task.name} is fitted on features, and has no network; use run.embed")

    def illustrate(self, fetch: Fetch, rows: np.ndarray) -> np.ndarray | None:
        """Give the network's input for a few cached examples, to draw in the report, or None if there is none."""
        return None

    def step_to_export(self) -> Step | None:
        """Give the computation that a shared model exports, or None if there is none in JAX."""
        return None

    def personal_data(self) -> list[str]:
        """Say what the weights hold of single training people."""
        return []

    def card(self) -> CardWords:
        """Give what a shared model's card says of this kind of estimator."""
        return CardWords(arguments=', ppgjax.Profile.load("profile.json")' if self.task.needs_profile else "")

    def reader(self, fetch: Fetch) -> Fetch:
        """Turn a function that gives prepared rows into one that gives batches as the task encodes them."""
        return functools.partial(self.task.read_batch, fetch)

    @property
    def metrics(self) -> dict[str, Any]:
        """The contents of metrics.json, which are empty until the run is scored."""
        path = self.folder / "metrics.json"
        return read_metrics(path) if path.exists() else {}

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
