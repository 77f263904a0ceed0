"""Calibrating a run to one person with cuff readings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ppgjax.data.windows import Window
from ppgjax.errors import InputError, choose
from ppgjax.io.recording import Recording
from ppgjax.runs.estimators.base import Estimator
from ppgjax.runs.profiles import Adjustment, Profile
from ppgjax.runs.store.run_folder import check_finished

ADAPTS_HEAD = {"offset": False, "head": True}
LIMITS_MMHG = {"sbp": (50, 280), "dbp": (20, 180)}


@dataclass(frozen=True)
class Reading:
    """A cuff reading, with the PPG that was recorded while it held.

    Attributes:
        recording: The person's recording.
        sbp: Systolic pressure in mmHg.
        dbp: Diastolic pressure in mmHg.
        start: From when the reading held, in seconds from the recording's start.
        end: Until when.
    """

    recording: Recording
    sbp: float
    dbp: float
    start: float = 0.0
    end: float = math.inf

    def __post_init__(self) -> None:
        for name, (low, high) in LIMITS_MMHG.items():
            if not low <= (value := getattr(self, name)) <= high:
                raise InputError(f"{name} is in mmHg, from {low} to {high}, and cannot be {value:g}; check the reading")
        if self.sbp <= self.dbp:
            raise InputError(f"sbp ({self.sbp:g}) must be above dbp ({self.dbp:g}); check that they are not swapped")


def calibrate(run: Estimator, readings: Sequence[Reading], method: str) -> Profile:
    """Fit a profile to one person's cuff readings. Each reading weighs the same, however many windows it covers."""
    adapts_head, pressures = choose(ADAPTS_HEAD, method, "method of calibration"), run.pressure_targets()
    if not readings:
        raise InputError("calibration needs one or more readings")
    check_finished(run.folder)
    covered = [_usable_windows(run, reading) for reading in readings]
    windows, counts = [window for each in covered for window in each], [len(each) for each in covered]
    weights = np.repeat(1 / (len(counts) * np.array(counts)), counts)
    estimates, hidden = run.predict_windows(windows), run.hidden(windows) if adapts_head else {}
    cuff = pd.DataFrame([(each.sbp, each.dbp) for each in readings], columns=["sbp", "dbp"], dtype=float)
    by_cuff = cuff.assign(map=(cuff.sbp + 2 * cuff.dbp) / 3)  # The mean lies a third of the way from DBP to SBP.
    adjustments = {}
    for name, pressure in pressures.items():
        shortfall = np.repeat(by_cuff[pressure].to_numpy(), counts) - estimates[name].to_numpy(float)
        adjustments[name] = Adjustment.fit(shortfall, weights, hidden.get(name), run.config.calibration.head_penalty)
    return Profile(run.digest, method, cuff.assign(windows=counts).to_dict("records"), adjustments)


def _usable_windows(run: Estimator, reading: Reading) -> list[Window]:
    recording = reading.recording
    if not reading.start < min(reading.end, recording.seconds):
        raise InputError(f"{recording.name} lasts {recording.seconds:.1f} s; give a reading's time within it")
    during = [w for w in run.task.windows(recording) if reading.start <= (w.start + w.end) / 2 <= reading.end]
    flags = run.task.flags(recording, during) if during else []
    if "ok" not in flags:
        why = ", ".join(sorted(set(flags))) or "none lies there"
        raise InputError(f"{recording.name}: no usable window during the reading ({why}); record again, holding still")
    return [window for window, flag in zip(during, flags, strict=True) if flag == "ok"]
