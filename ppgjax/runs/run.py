"""Predicting from a trained run."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from ppgjax.data.windows import Window
from ppgjax.errors import InputError
from ppgjax.evaluation import intervals
from ppgjax.evaluation.report import sentences
from ppgjax.io.cuff import CuffTable
from ppgjax.io.cuff.timing import Start
from ppgjax.io.paths import Location
from ppgjax.io.recording import Recording
from ppgjax.runs import calibration
from ppgjax.runs.calibration import Reading
from ppgjax.runs.estimators.base import Cuff, Estimator, Live
from ppgjax.runs.method import estimator_class, make_task
from ppgjax.runs.profiles import Profile
from ppgjax.runs.store import run_folder, shared_folder
from ppgjax.runs.store.hub import locate_run
from ppgjax.tasks.targets import Waveform

DECIMALS = 4
FACES = "no model here was validated on faces; do not trust an estimate from a video"
CALIBRATED = "calibrated estimates stay near the cuff reading, and can miss a real change; measure again with the cuff"


class Run:
    """A finished run, from `ppgjax.train` or `ppgjax.load`.

    It has the best weights, and in `config` the settings that say how to cut and encode for them. `folder` is where it
    is stored.
    """

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self.folder = estimator.folder
        self.config = ConfigDict(estimator.config.to_dict())

    @property
    def metrics(self) -> dict[str, Any]:
        """The contents of metrics.json; empty while training is unfinished."""
        return self._estimator.metrics

    @property
    def network(self) -> Any:
        """An `nnx.Module` with the trained weights, set for evaluation. It gives a list of standardised outputs."""
        return self._estimator.network()

    def inputs(self, recording: Recording) -> np.ndarray:
        """Encode a recording.

        Args:
            recording: One person's recording, at any rate.

        Returns:
            What the network is given, such as the images. The rows are those of `predict`, and NaN where that has no
            estimate.
        """
        return self._rows(self._estimator.inputs, recording)

    def embed(self, recording: Recording) -> np.ndarray:
        """Compute the backbone's features of a recording.

        Args:
            recording: One person's recording, at any rate.

        Returns:
            An array of shape (windows, features). The rows are those of `predict`, and NaN where that has no estimate.
        """
        return self._rows(self._estimator.embed, recording)

    def _rows(self, compute: Callable[[Sequence[Window]], np.ndarray], recording: Recording) -> np.ndarray:
        _check_recording(recording)
        windows, usable = self._estimator.task.usable_windows(recording)
        found = compute([windows[row] for row in usable])
        rows = np.full((len(windows), *found.shape[1:]), np.nan, np.result_type(found, np.float32))
        rows[usable] = found
        return rows

    def calibrate(self, readings: Sequence[Reading], method: str = "offset") -> Profile:
        """Fit the run to one person's cuff readings.

        Args:
            readings: One or more readings, each with its recording.
            method: "offset" moves every estimate alike, and "head" also adapts the last layer.

        Returns:
            A profile to pass to `predict`.
        """
        profile = calibration.calibrate(self._estimator, readings, method)
        for doubt in self._doubts() + [FACES] * any(reading.recording.camera for reading in readings):
            warnings.warn(doubt, stacklevel=2)
        return profile

    def predict(
        self,
        recording: Recording,
        profile: Profile | None = None,
        *,
        cuff: CuffTable | None = None,
        start: Start = None,
        cuff_columns: Mapping[str, str | int] | str | None = None,
        cuff_error: float | None = None,
        hypotension_mmhg: float | None = None,
        allow_video: bool = False,
    ) -> pd.DataFrame:
        """Estimate each window of a recording. It warns if the run has not been shown to work on unseen, real people.

        Args:
            recording: One person's recording, at any rate.
            profile: That person's calibration. It adjusts the pressures, but not a waveform.
            cuff: For a `track_bp` run, that person's cuff readings: a table or its file, with `time` in seconds from
                the start, and `sbp` and `dbp` in mmHg. None takes the recording's own.
            start: When the recording starts, such as "08:30:00" or a timestamp, if the readings have clock times and
                the recording does not say.
            cuff_columns: Which columns of `cuff` hold what, as in `{"time": "When", "sbp": 2, "dbp": 3}`.
            cuff_error: A reading's SD in mmHg. None is the run's own, and 0 is for readings from an arterial line.
            hypotension_mmhg: The column `hypotension` is the chance of a mean pressure under this. None is the run's.
            allow_video: Estimate from a video of a face, even if the run has learnt only from contact sensors.

        Returns:
            A row a window: `start` and `end` in seconds, `quality`, and the estimates in physical units. A window whose
            quality is not "ok" has none. A number has its 90% interval in `<name>_low` and `<name>_high`, which are NaN
            if too few people were held out to fit one. `attrs["summary"]` sums the rows up in a sentence. A waveform's
            cells are arrays, which start `lag` seconds into the window at `fs` Hz: see `attrs["waveforms"]`. A tracker
            has [more columns](tracking.md#the-estimates), estimates a poor pulse from the readings alone, and lists
            all readings in `attrs["cuff"]`.
        """
        readings = Cuff(cuff, start, cuff_columns, cuff_error, hypotension_mmhg)
        self._estimator.check_request(profile, readings)
        _check_recording(recording)
        self._estimator.check_sensor(recording, allow_video)
        table = self._estimator.estimate(recording, profile, readings).round(DECIMALS)
        for doubt in self._doubts() + [FACES] * recording.camera + [CALIBRATED] * bool(profile):
            warnings.warn(doubt, stacklevel=2)
        table.attrs["summary"] = self._summary(table)
        waveforms = (target for target in self._estimator.targets if isinstance(target, Waveform))
        table.attrs["waveforms"] = {target.name: {"fs": target.fs, "lag": target.lag} for target in waveforms}
        return table

    def monitor(self, fs: float, *, cuff_error: float | None = None, hypotension_mmhg: float | None = None) -> Live:
        """Follow one person live, with a `track_bp` run. This is a research tool, and no alarm for patients.

        Args:
            fs: The PPG's sampling rate in Hz.
            cuff_error: As for `predict`.
            hypotension_mmhg: As for `predict`.

        Returns:
            A monitor. Give it readings with `monitor.cuff(120, 80)`, and `monitor.push(samples)` returns the rows of
            `predict` for the windows that those samples complete.
        """
        monitor = self._estimator.monitor(fs, Cuff(error=cuff_error, low_mmhg=hypotension_mmhg))
        for doubt in self._doubts():
            warnings.warn(doubt, stacklevel=2)
        return monitor

    def _summary(self, table: pd.DataFrame) -> str:
        usable = table[table.quality == "ok"]
        refused = ", ".join(f"{count} {flag}" for flag, count in table.quality.value_counts().items() if flag != "ok")
        clauses = [f"{len(usable)} of {len(table)} windows usable" + (refused and f" ({refused})")]
        if len(usable):
            clauses += [each.describe(usable) for each in self._estimator.targets if not isinstance(each, Waveform)]
            clauses += self._estimator.task.describe(usable)
        return "; ".join(filter(None, clauses))

    def _doubts(self) -> list[str]:
        metrics, doubts = self.metrics, []
        if self._estimator.manifest.simulated:
            doubts.append("this run was trained on simulated data; its estimates mean nothing for a real person")
        if not metrics:
            return [*doubts, "this run's training is unfinished, and it has not been scored"]
        if metrics["leaky"]:
            doubts.append("this run was scored with a leaky split; its accuracy on unseen subjects is unknown")
        if metrics.get("overlap_unchecked"):
            doubts.append("this run started from a shared model, which may have learnt from its test subjects")
        if any(x["half_width"] and x["subjects"] < intervals.FEWEST_SUBJECTS for x in metrics["intervals"].values()):
            doubts.append("this run's intervals were fitted on too few subjects to cover 90%; train it again")
        if unbeaten := sentences.unbeaten(metrics):
            scores = "README.md" if shared_folder.is_shared(self.folder) else "report.html"
            where = "even on people that it had seen" if metrics["leaky"] else "on unseen subjects"
            doubts.append(f"this run did not beat {unbeaten}, {where}; see its {scores}")
        return doubts


def _check_recording(recording: object) -> None:
    if not isinstance(recording, Recording):
        raise InputError("a run takes a Recording; make one with ppgjax.read(path) or ppgjax.Recording")


def load(run: str | os.PathLike[str], trust_code: bool = False) -> Run:
    """Restore a run. It needs neither the training data nor the network's original weights.

    Args:
        run: The run folder, a folder that `ppgjax share` wrote, or such a one on the hub as hf://OWNER/NAME.
        trust_code: Let it import the modules that its config names. Without this, such a run is refused.

    Returns:
        The run.
    """
    return Run(load_estimator(locate_run(run), trust_code))


def load_estimator(folder: Location, trust_code: bool = False) -> Estimator:
    """Restore a run's estimator, with any base models that it depends on. This imports the code that it names."""
    manifest = run_folder.Manifest.load(folder, bool(trust_code))
    task = make_task(manifest.config, trust_code)
    estimator = estimator_class(task)(task, manifest, folder)
    estimator.restore()
    return estimator
