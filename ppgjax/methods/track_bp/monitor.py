"""`Monitor`: rows of estimates from samples and readings as they come. `predict` gives it a whole recording."""

import numbers
import warnings
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ppgjax.errors import InputError
from ppgjax.io import readings
from ppgjax.io.recording import Recording
from ppgjax.methods.track_bp import following, measuring
from ppgjax.methods.track_bp.following import CHANCE, DOUBTED, SINCE, TRUST, Follower
from ppgjax.methods.track_bp.measuring import Grid, Signals

DECIMALS = 4
BEFORE_CUFF, CUFF_TOO_OLD = "before cuff", "cuff too old"
# A window of these qualities shows that there is a pulse, but not its shape. It is estimated from the readings alone.
POOR = ("noisy", "clipped")
NUMBERS = ["sbp", "dbp", "sbp_low", "sbp_high", "dbp_low", "dbp_high", SINCE, "sbp_cuff", "dbp_cuff"]
NUMBERS += ["map", "map_low", "map_high", CHANCE]

# From the starts and samples of the next windows to their qualities, and their features as (windows, 2, features).
Measure = Callable[[np.ndarray, Signals], tuple[np.ndarray, np.ndarray]]


class Monitor:
    """Follows one person live. `run.monitor` makes one. It is a research tool, and no alarm for patients."""

    def __init__(self, grid: Grid, measure: Measure, follower: Follower, falls_back: bool) -> None:
        self._grid, self._measure, self._follower = grid, measure, follower
        self._estimated = ("ok", *POOR) if falls_back else ("ok",)
        self._chunks: list[dict[str, np.ndarray]] = []  # The samples from the start of the unfinished window.
        self._samples = self._windows = 0
        self._no_rows = self._table(np.zeros(0), np.zeros(0, object), np.zeros((0, len(following.COLUMNS))))

    def cuff(self, sbp: float, dbp: float, map: float | None = None) -> None:
        """Give a reading that was taken now, after the samples so far. It counts from the next window that starts.

        Args:
            sbp: In mmHg.
            dbp: In mmHg.
            map: The mean pressure in mmHg, if the cuff gives one.
        """
        given = sbp, dbp, np.nan if map is None else map
        if not all(isinstance(x, numbers.Real) for x in given) or not readings.is_measured(*np.array(given[:2])):
            raise InputError(f"{sbp!r}/{dbp!r} is no cuff reading; give SBP and then DBP, as numbers in mmHg")
        mean = given[2] if dbp < given[2] < sbp else np.nan
        self._follower.add(self._samples / self._grid.fs, np.array([sbp, dbp, mean], float))

    def push(self, samples: ArrayLike | Mapping[str, ArrayLike]) -> pd.DataFrame:
        """Give the next samples.

        Args:
            samples: Any number of them, either way up, with NaN for missing ones. If `tracking.features` reads other
                channels, give all by name, as in `{"ppg": ..., "ecg": ...}`.

        Returns:
            The rows of `predict` for the windows that these samples complete. Most pushes complete none.
        """
        chunk = _channels(samples)
        if self._chunks and chunk.keys() != self._chunks[0].keys():
            raise InputError(f"each push must have the same channels, which are {', '.join(self._chunks[0])}")
        if len(chunk["ppg"]):
            self._chunks.append(chunk)
            self._samples += len(chunk["ppg"])
        ended = self._grid.count(self._samples)
        if ended == self._windows:
            return self._no_rows.copy(deep=False)

        grid, held = self._grid, {name: np.concatenate([x[name] for x in self._chunks]) for name in chunk}
        dropped, tables = self._samples - len(held["ppg"]), []
        for batch in grid.batches(np.arange(self._windows, ended)):
            places = grid.firsts(batch)[:, None] - dropped + np.arange(grid.samples)[None, :]
            tables.append(self._rows(grid.seconds * batch, {name: x[places] for name, x in held.items()}))
        first = grid.firsts(np.array([ended]))[0] - dropped
        rows = tables[0] if len(tables) == 1 else pd.concat(tables)
        rows.index = pd.RangeIndex(self._windows, ended)
        self._chunks, self._windows = [{name: x[first:].copy() for name, x in held.items()}], ended
        return rows

    def replay(self, recording: Recording, cuff: pd.DataFrame) -> pd.DataFrame:
        """Give the rows of a whole recording with these readings, which have the form of `Recording.cuff`."""
        for reading in cuff.to_numpy():
            self._follower.add(reading[0], reading[1:])
        windows = measuring.cut(recording, self._grid.seconds)
        return pd.concat([self._rows(starts, signals) for starts, signals in windows], ignore_index=True)

    def _rows(self, starts: np.ndarray, signals: Signals) -> pd.DataFrame:
        quality, features = self._measure(starts, signals)
        found = self._follower.follow(starts, features)
        found[~np.isin(quality, self._estimated)] = np.nan
        while self._follower.doubts:
            reading = self._follower.doubts.pop(0)
            warnings.warn(
                f"the cuff reading of {reading.pressures[0]:g}/{reading.pressures[1]:g} at {reading.time:g} s is far "
                "from the estimate, and counts little unless the next one agrees; measure again",
                stacklevel=3,
            )
        return self._table(starts, quality, found)

    def _table(self, starts: np.ndarray, quality: np.ndarray, found: np.ndarray) -> pd.DataFrame:
        columns = dict(zip(following.COLUMNS, found.T, strict=True))
        lacking = np.where(np.isnan(columns[SINCE]), BEFORE_CUFF, CUFF_TOO_OLD)
        quality = np.where((quality == "ok") & np.isnan(columns["sbp"]), lacking, quality.astype(str))
        table = {"start": starts.round(DECIMALS), "end": (starts + self._grid.seconds).round(DECIMALS)}
        table |= {"quality": quality} | {name: columns[name].round(DECIMALS) for name in NUMBERS}
        return pd.DataFrame(table | {"basis": basis(columns[TRUST]), DOUBTED: columns[DOUBTED] == 1})


def basis(trust: np.ndarray) -> np.ndarray:
    """Say in words what each estimate rests on."""
    return np.select([trust == 1, trust > 0, trust == 0], ["pulse", "partly pulse", "readings alone"], "none")


def _channels(samples: ArrayLike | Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    """Check the samples, and copy them, since the caller may fill its buffer again."""
    given = samples if isinstance(samples, Mapping) else {"ppg": samples}
    try:
        channels = {name: np.array(x, float, ndmin=1) for name, x in given.items()}
    except (TypeError, ValueError):
        raise InputError("push takes numbers, with NaN for a missing sample") from None
    if "ppg" not in channels or any(x.shape != (len(channels["ppg"]),) for x in channels.values()):
        raise InputError('push takes one row of PPG samples, or rows of one length as {"ppg": ..., "ecg": ...}')
    return channels
