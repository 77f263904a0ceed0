"""The half of a task that runs once and is cached: from a recording to labelled arrays."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from ml_collections import ConfigDict, FrozenConfigDict

from ppgjax.config import frozen
from ppgjax.data.windows import Labels, Window, quality_flags, spread, stretches
from ppgjax.errors import InputError, choose
from ppgjax.io.recording import Recording
from ppgjax.models.allocator import reuse_freed_memory
from ppgjax.registry import names_code
from ppgjax.tasks import screening
from ppgjax.tasks.labels import LABEL_RULES, read_arterial_line

CAMERA = "from_camera"  # A label that only the examples from a video have.


class Preprocessing(ABC):
    """How a task cuts, screens, labels and prepares windows.

    The cache is keyed by the config's `task` section, so these methods may read no other part of the config.

    Args:
        config: The whole config.

    Attributes:
        settings: The config's `task` section.
        demographics: The labels that a baseline may use in place of the signal.
        rules: Reasons for dropping windows that the report counts even when they drop none.
        no_windows: What to say of a recording in which `cut` finds nothing.
    """

    fitted: FrozenConfigDict = frozen({})
    demographics: tuple[str, ...] = ("age", "sex", "height", "weight")
    rules: tuple[str, ...] = ()
    no_windows = "no stretch without gaps is long enough for one window or pulse"

    def __init__(self, config: ConfigDict) -> None:
        self.config = config
        self.settings = config.task
        if not names_code(self.settings.name):  # A user's task may have a field of this name for another purpose.
            choose(dict.fromkeys(LABEL_RULES), self.settings.labels, "task.labels")

    @abstractmethod
    def cut(self, stretch: Window) -> list[Window]:
        """Cut a stretch of signal into windows.

        Args:
            stretch: Signals without a gap, at `task.fs` Hz.

        Returns:
            Its windows, in order of time. There may be none.
        """

    @abstractmethod
    def label(self, recording: Recording, window: Window) -> Labels | str:
        """Label a window. Raising InputError skips the whole recording.

        Args:
            recording: The recording that the window was cut from.
            window: A window that has passed the screen.

        Returns:
            The labels by name, in physical units, or a few words that say why the window is dropped.
        """

    @abstractmethod
    def prepare(self, windows: Sequence[Window]) -> dict[str, np.ndarray]:
        """Turn windows into the arrays that are cached and sent to the device. This runs on the host.

        Args:
            windows: One or more windows, perhaps of several recordings.

        Returns:
            Arrays by name, each with a row a window.
        """

    @property
    def channels(self) -> tuple[str, ...]:
        """The channels that a recording must have for a prediction."""
        return ("ppg",)

    def reference_channels(self, recording: Recording) -> tuple[str, ...]:
        """Name the further channels that `label` reads, such as the arterial pressure.

        Args:
            recording: A recording to train or score on.

        Returns:
            The channels' names. Windows then have these signals too.
        """
        return ()

    def flags(self, recording: Recording, windows: Sequence[Window]) -> list[str]:
        """Judge which of a recording's windows deserve an estimate: "ok" for each, or what is wrong with its signal."""
        return quality_flags(recording, windows)

    def screen(self, recording: Recording, windows: Sequence[Window]) -> list[str]:
        """Judge which windows may be trained and scored on: "ok" for each, or why it is dropped.

        By default they are those that get an estimate. `examples` applies the arterial screen besides.
        """
        return self.flags(recording, windows)

    def windows(self, recording: Recording, references: Sequence[str] = ()) -> list[Window]:
        """Cut one or more windows of `channels` and `references`. Training and prediction both come through here."""
        whole = stretches(recording, [*self.channels, *references], float(self.settings.fs))
        windows = [window for stretch in whole for window in self.cut(stretch)]
        if not windows:
            raise InputError(f"{recording.name}: {self.no_windows}")
        return windows

    def usable_windows(self, recording: Recording) -> tuple[list[Window], list[int]]:
        """Give a recording's windows and the positions of the usable ones. Raises InputError if there are none."""
        windows = self.windows(recording)
        flags = self.flags(recording, windows)
        if "ok" not in flags:
            raise InputError(f"{recording.name}: no window is usable ({', '.join(sorted(set(flags)))}); record again")
        return windows, [row for row, flag in enumerate(flags) if flag == "ok"]

    def examples(self, recording: Recording, most: int | None = None) -> Iterator[tuple[Window, Labels | str]]:
        """Yield each window with its labels and demographics, or with the reason for dropping it.

        It takes at most `most` windows, evenly spread. `task.windows_per_record` is a limit too.
        """
        windows = self.windows(recording, self.reference_channels(recording))
        most = min(most or len(windows), self.settings.windows_per_record or len(windows))
        windows = [windows[position] for position in spread(len(windows), most)]
        windows, line_verdicts = read_arterial_line(recording, windows, self.settings)
        verdicts = screening.first_fault(self.screen(recording, windows), line_verdicts)
        known = {name: value for name, value in recording.labels.items() if name in self.demographics}
        if recording.camera:
            known[CAMERA] = 1.0
        for window, verdict in zip(windows, verdicts, strict=True):
            labels = self.label(recording, window) if verdict == "ok" else verdict
            yield window, labels if isinstance(labels, str) else known | labels

    def set_up_worker(self) -> None:
        """Have a process that only prepares examples reuse its memory, which halves its time on long arrays."""
        reuse_freed_memory()

    def sealed(self) -> "Preprocessing":
        """Return a copy to fill the cache with. It raises InputError if it reads a setting outside `config.task`."""
        own = copy.copy(self)
        own.config = cast(ConfigDict, _OnlyTask(self.settings))
        return own


@dataclass
class _OnlyTask:
    task: ConfigDict

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        raise InputError(f"cut, label and prepare are cached, and cannot read config.{name}; move it to config.task")
