"""The one form that every file and data set is read into."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ppgjax.errors import InputError
from ppgjax.io import readings
from ppgjax.io.gaps import SkippingSignals, Skips, Stored


class _CuffField:
    """Shows `cuff_rows` as a DataFrame. pandas is slow to import, so it waits until the table is asked for."""

    def __get__(self, recording: "Recording | None", owner: type) -> Any:
        if recording is None:
            return None  # The field's default.
        import pandas as pd

        return pd.DataFrame(recording.cuff_rows, columns=readings.COLUMNS, copy=True)

    def __set__(self, recording: "Recording", table: Any) -> None:
        vars(recording)["cuff_rows"] = table  # `__post_init__` reads it, once the length and the start are known.


@dataclass(frozen=True, eq=False)
class Recording:
    """Signals of one person, evenly sampled on one clock.

    Attributes:
        signals: float64 arrays of one length, named `ppg` (pulses point up), `ecg` or `abp` (mmHg). NaN is a gap.
            Gaps of hours in a file take no memory until one of these arrays is asked for; `samples` avoids that.
        fs: Sampling rate in Hz.
        name: The file or record that this came from.
        subject: The person, where known.
        labels: What is known of the whole recording: `sbp` and `dbp` by cuff (mmHg), `age` (years), `sex` ("F" or
            "M"), `height` (cm), `weight` (kg), or a user's own columns. What is unknown is left out.
        joins: Samples at which a new block starts, so that the signals jump. No window crosses one.
        inverted: Whether the PPG was stored upside down and has been turned over.
        notes: How the file was understood, a sentence each.
        warnings: Those of the notes that report a fault or a doubt.
        camera: Whether the PPG was taken from a video of a face.
        pressures_given: Whether `sbp` and `dbp` in `labels` stand in place of the arterial pressure's extremes.
        start: The date and time of the first sample, where the file states them, or the time of day alone.
        cuff: The cuff's readings, as a DataFrame: `time` in seconds from the start, and `sbp`, `dbp` and `map` (NaN if
            it is not given) in mmHg. It is empty if there are none. Give any table that `predict` takes as `cuff`.

    >>> Recording({"ppg": np.zeros(7500)}, fs=125, cuff={"time": [20], "sbp": [128], "dbp": [82]}).cuff
       time    sbp   dbp  map
    0  20.0  128.0  82.0  NaN
    """

    signals: Mapping[str, Any]  # Not `np.ndarray`, or a run-time type check would fetch one, and expand its gaps.
    fs: float
    name: str = "recording"
    subject: str = ""
    labels: Mapping[str, float | str] = field(default_factory=dict)
    joins: tuple[int, ...] = ()
    inverted: bool = False
    notes: tuple[str, ...] = ()
    camera: bool = False
    pressures_given: bool = False
    start: datetime.datetime | datetime.time | str | None = None
    cuff: Any = _CuffField()
    warnings: tuple[str, ...] = ()
    cuff_rows: np.ndarray = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.signals, SkippingSignals):
            signals = {channel: np.asarray(x, dtype=np.float64) for channel, x in self.signals.items()}
            object.__setattr__(self, "signals", signals)
        shapes = {x.shape for x in self.stored.signals.values()}
        if len(shapes) != 1 or len(shapes.pop()) != 1:
            raise InputError(f"{self.name}: a recording needs one or more one-dimensional signals of one length")
        if not 0 < self.fs < np.inf:
            raise InputError(f"{self.name}: the sampling rate must be a positive number of Hz, not {self.fs}")
        object.__setattr__(self, "fs", float(self.fs))
        object.__setattr__(self, "cuff_rows", self._read_cuff(self.cuff_rows))

    def _read_cuff(self, table: Any) -> np.ndarray:
        if table is None or (hasattr(table, "__len__") and not len(table)):
            return np.zeros((0, len(readings.COLUMNS)))
        if isinstance(table, np.ndarray) and table.shape[1:] == (len(readings.COLUMNS),):
            return readings.select(table.astype(float), self.seconds)[0]
        from ppgjax.io.cuff import is_standard, read_cuff

        if is_standard(table):  # As `dataclasses.replace` passes it on, perhaps to a part that holds no reading.
            return self._read_cuff(table.to_numpy())
        return read_cuff(table, self.seconds, self.start).to_numpy()

    def __len__(self) -> int:
        signals, skips = self.stored
        return len(next(iter(signals.values()))) + skips.total

    @property
    def seconds(self) -> float:
        """The length in seconds, gaps included."""
        return len(self) / self.fs

    @property
    def stored(self) -> Stored:
        """The signals with their long gaps shortened, and the skips that give each sample's true place."""
        return self.signals.stored if isinstance(self.signals, SkippingSignals) else Stored(self.signals, Skips())

    def samples(self, channel: str, span: slice) -> np.ndarray:
        """The same as `signals[channel][span]`, without taking memory for the gaps outside the span.

        Args:
            channel: "ppg", "ecg" or "abp".
            span: Which samples, counted from the start of the recording.

        Returns:
            Their values, NaN in gaps.
        """
        if not isinstance(self.signals, SkippingSignals):
            return self.signals[channel][span]
        signals, skips = self.stored
        return signals[channel][skips.stored(np.arange(*span.indices(len(self))))]
