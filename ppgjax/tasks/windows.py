"""`WindowTask`: windows of a fixed length with three channels, as VGTL-net and the 1D ResNets cut them."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from ml_collections import ConfigDict

from ppgjax.data.sources.base import Source
from ppgjax.data.windows import Labels, Window
from ppgjax.errors import InputError, choose
from ppgjax.io.recording import Recording
from ppgjax.tasks import labels
from ppgjax.tasks.base import Task
from ppgjax.tasks.screening import PAPER_RULES, SCREENS, first_fault, flat_ecg, paper_rules
from ppgjax.tasks.targets import Target, fit_targets

log = logging.getLogger(__name__)

# Each gives a row for each of some windows.
CHANNELS: dict[str, Callable[[Sequence[Window]], np.ndarray]] = {
    "ppg": lambda windows: np.array([window.smooth for window in windows]),
    "ecg": lambda windows: np.array([window.signals["ecg"] for window in windows]),
    "inverted": lambda windows: -CHANNELS["ppg"](windows),
    "dppg": lambda windows: np.gradient(CHANNELS["ppg"](windows), axis=1),
}
WITH_ECG, WITHOUT_ECG = ("ppg", "ecg", "dppg"), ("ppg", "inverted", "dppg")


class WindowTask(Task):
    """Estimates `task.targets` from consecutive windows of `task.samples`. A subclass writes `prepare` and `encode`."""

    rules = PAPER_RULES

    def __init__(self, config: ConfigDict) -> None:
        super().__init__(config)
        choose(dict.fromkeys(SCREENS), self.settings.screen, "task.screen")
        for name in self.settings.channels:
            choose(CHANNELS, name, "channel in task.channels")
        if len(self.settings.channels) not in (0, 3):
            raise InputError("task.channels takes three names, for red, green and blue, such as ppg,inverted,dppg")
        self.check_targets()

    def check_targets(self) -> None:
        """Raise InputError if `task.targets` and `task.classes` cannot name labels."""
        targets, classes = ({name.lower() for name in self.settings[field]} for field in ("targets", "classes"))
        if not targets or targets & set(labels.RESERVED):
            raise InputError(f"task.targets takes one or more labels, not named {', '.join(labels.RESERVED)}")
        if not classes <= targets:
            raise InputError("every label in task.classes must be in task.targets too")

    @staticmethod
    def resolve(config: ConfigDict, source: Source) -> dict[str, Any]:
        """Put the labels' names in lower case, and choose the paper's channels if most recordings have an ECG."""
        changes = {f"task.{field}": tuple(map(str.lower, config.task[field])) for field in ("targets", "classes")}
        if not config.task.channels:
            has_ecg = source.probe(lambda recording: "ecg" in recording.signals)
            changes["task.channels"] = WITH_ECG if 2 * sum(has_ecg) > len(has_ecg) else WITHOUT_ECG
            log.info("The three channels are %s", ", ".join(changes["task.channels"]))
        return changes

    @property
    def channels(self) -> tuple[str, ...]:
        return ("ppg", "ecg") if "ecg" in self.settings.channels else ("ppg",)

    def reference_channels(self, recording: Recording) -> tuple[str, ...]:
        """Use the arterial pressure if there is one and a target needs it."""
        return labels.channels_for(recording, self.settings.targets)

    def cut(self, stretch: Window) -> list[Window]:
        return stretch.smoothed(self.settings.lowpass_hz).tile(self.settings.samples)

    def flags(self, recording: Recording, windows: Sequence[Window]) -> list[str]:
        if self.settings.screen == "paper":
            ppg = paper_rules(recording, windows, ["ppg"], self.settings)
        else:
            ppg = super().flags(recording, windows)
        return first_fault(ppg, flat_ecg(recording, windows))

    def screen(self, recording: Recording, windows: Sequence[Window]) -> list[str]:
        """Judge the arterial pressure as well, by the paper's rules.

        With the quality flags, `task.arterial_screen` replaces those rules, which take a level diastole for a fault.
        """
        if self.settings.screen == "quality":
            inputs = self.flags(recording, windows)
            if self.settings.arterial_screen:
                return inputs
            return first_fault(inputs, paper_rules(recording, windows, ["abp"], self.settings))
        return first_fault(paper_rules(recording, windows, ["ppg", "abp"], self.settings), flat_ecg(recording, windows))

    def label(self, recording: Recording, window: Window) -> Labels | str:
        """Read the labels of `task.targets`. Those of `task.classes` become text."""
        targets = self.settings.targets
        pressures = {name: labels.read_number(recording, window, name) for name in labels.FROM_ABP if name in targets}
        if not labels.plausible(pressures, self.settings):
            return "pressure limits"
        found = {name: labels.read_label(recording, window, name) for name in targets}
        codes = [name for name in self.settings.classes if not isinstance(found[name], str)]
        return found | {name: f"{found[name]:.15g}" for name in codes}

    def targets(self, training: pd.DataFrame) -> list[Target]:
        return fit_targets(training, self.settings.targets, self.config.train.loss)

    def signals(self, windows: Sequence[Window]) -> Float[np.ndarray, "windows channels samples"]:
        """Compute the three signals of `task.channels`."""
        return np.stack([CHANNELS[name](windows) for name in self.settings.channels], axis=1)
