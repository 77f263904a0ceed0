"""Following labelled recordings for scoring: the model and its baselines get the same readings, on each schedule."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from ppgjax.data.digests import digest
from ppgjax.errors import InputError
from ppgjax.methods.track_bp import cuffs, following, schedules
from ppgjax.methods.track_bp.cuffs import PRESSURES
from ppgjax.methods.track_bp.following import CHANCE, DOUBTED, SINCE, TRUST, Follower
from ppgjax.methods.track_bp.monitor import basis
from ppgjax.methods.track_bp.network import HISTORY, LEARNT, MODEL, PULSE_RATE
from ppgjax.methods.track_bp.task import CUFF, FROM_LINE

REPEATED, RECENT = "repeated_cuff", "recent_mean"
METHODS = (MODEL, REPEATED, RECENT, HISTORY, PULSE_RATE)
RECENT_READINGS = 4
EVERY_MINUTES = (5.0, 15.0, 30.0, 60.0, math.inf)
POOR_CUFF_MMHG = 8.0  # The largest SD that ISO 81060-2 allows a cuff.
RISK, ALARM = "risk", "alarm"  # What ranks a method's windows from safe to low, and whether that passes its threshold.
MOST_THRESHOLD_RECORDS = 100

Methods = dict[str, pd.DataFrame]  # The estimates of each of `METHODS`, of the same windows.


class Case(NamedTuple):
    """Where the readings come from. With no `minutes` they are the records' own, and otherwise the arterial line's."""

    minutes: float
    error: float

    @property
    def name(self) -> str:
        """Its key in metrics.json.

        >>> Case(30.0, 5.0).name, Case(math.inf, 0.0).name, Case(0.0, 5.0).name
        ('30±5', 'once', 'own')
        """
        if not self.minutes:
            return "own"
        return f"{self.minutes:g}".replace("inf", "once") + (f"±{self.error:g}" if self.error else "")


USUAL_FOR_ALARMS = Case(15.0, 0.0)


def words(name: str) -> str:
    """A case's name as a phrase that can follow "with".

    >>> words("30±5")
    'a reading every 30 minutes and a cuff error of 5 mmHg'
    """
    every, _, error = name.partition("±")
    if every == "own":
        return "the records' own cuff readings"
    readings = "one reading" if every == "once" else f"a reading every {every} minute{'s' * (every != '1')}"
    return readings + (f" and a cuff error of {error} mmHg" if error else " and no cuff error")


class Bench:
    """Runs the cases. `follower` makes one for a name of `LEARNT` and a cuff error."""

    def __init__(self, follower: Callable[[str, float], Follower], config: ConfigDict) -> None:
        self._follower, self._settings, self._seed = follower, config.tracking, config.seed

    def thresholds(self, table: pd.DataFrame, features: np.ndarray) -> dict[str, dict[str, float]]:
        """For each case with alarms and each method, the risk that finds `tracking.sensitivity` of low windows."""
        is_low = (table["map"] < self._settings.hypotension_mmhg) & schedules.is_truth(table)
        is_used = table.record.isin(table.record[is_low].unique()[:MOST_THRESHOLD_RECORDS]).to_numpy()
        found = {}
        for role, case in self._with_alarms(table).items() if is_low.any() else ():
            methods = self._estimates(table[is_used], features[is_used], case)
            risks = {name: x[RISK][is_low[x.index]].dropna() for name, x in methods.items()}
            if all(map(len, risks.values())):
                found[role] = {name: float(x.quantile(1 - self._settings.sensitivity)) for name, x in risks.items()}
        return found

    def test(
        self, table: pd.DataFrame, features: np.ndarray, thresholds: Mapping[str, Mapping[str, float]]
    ) -> tuple[pd.DataFrame, pd.DataFrame, Methods]:
        """Give what `Estimator.estimate_test` does, for the main case.

        Every case's estimates are further columns of the test table, such as `30:model:sbp`, so that pooled folds are
        scored as one run is.
        """
        main, found = self._main(table), {}
        for case in dict.fromkeys([main, *self._on_the_line(table)]):
            found[case] = self._estimates(table, features, case)
        for role, case in self._with_alarms(table).items():
            for name, threshold in thresholds.get(role, {}).items():
                found[case][name][ALARM] = found[case][name][RISK] >= threshold
        model = found[main][MODEL]
        if model.empty:
            raise InputError("no test recording has a usable window after its first reading; use longer recordings")
        columns = [
            (x if name == MODEL else x.filter([*PRESSURES, RISK, ALARM])).add_prefix(f"{case.name}:{name}:")
            for case, methods in found.items()
            for name, x in methods.items()
        ]
        facts = {"case": main.name, "low_mmhg": self._settings.hypotension_mmhg, "aim": self._settings.sensitivity}
        test = table.loc[model.index].drop(columns="end").assign(**facts)
        test = test.join(pd.concat(columns, axis=1).astype(np.float32))
        model = model.assign(basis=basis(model[TRUST].to_numpy()), **{DOUBTED: model[DOUBTED] == 1})
        baselines = {name: found[main][name][PRESSURES].reset_index(drop=True) for name in METHODS[1:]}
        return test, model.drop(columns=[TRUST, RISK, ALARM], errors="ignore").reset_index(drop=True), baselines

    def _main(self, table: pd.DataFrame) -> Case:
        on_the_line = self._settings.readings == "line" and table[FROM_LINE].any()
        return Case(self._settings.score_minutes if on_the_line else 0.0, self._settings.cuff_error)

    def _on_the_line(self, table: pd.DataFrame) -> list[Case]:
        if not table[FROM_LINE].any():
            return []
        cases = [Case(minutes, error) for error in (self._settings.cuff_error, 0.0) for minutes in EVERY_MINUTES]
        return [*cases, Case(self._settings.score_minutes, POOR_CUFF_MMHG)]

    def _with_alarms(self, table: pd.DataFrame) -> dict[str, Case]:
        """The cases in which alarms are scored. Only an arterial line shows the episodes that they need."""
        return {"main": self._main(table), "usual": USUAL_FOR_ALARMS} if table[FROM_LINE].any() else {}

    def _estimates(self, table: pd.DataFrame, features: np.ndarray, case: Case) -> Methods:
        """Each method's estimates of the windows that hold the truth, but for any that stand for a reading."""
        found = {name: np.full((len(table), len(following.COLUMNS)), np.nan) for name in LEARNT}
        recent, is_scored = np.full((len(table), 3), np.nan), schedules.is_truth(table).copy()
        all_starts = table.start.to_numpy(float)
        for rows, taken, times, readings in self._readings(table, case):
            is_scored[taken] = False
            for name in LEARNT:
                follower = self._follower(name, case.error)
                for time, reading in zip(times.tolist(), readings, strict=True):
                    follower.add(time, reading)
                found[name][rows] = follower.follow(all_starts[rows], features[rows])
            means = pd.DataFrame(cuffs.with_mean(readings)).rolling(RECENT_READINGS, min_periods=1).mean().to_numpy()
            recent[rows] = means[times.searchsorted(all_starts[rows] + following.ROUNDING_SECONDS) - 1]

        is_scored &= ~np.isnan(found[MODEL][:, 0])
        index = table.index[is_scored]
        methods = {name: pd.DataFrame(x[is_scored], index, following.COLUMNS) for name, x in found.items()}
        methods[REPEATED] = methods[MODEL][following.LAST].set_axis(PRESSURES, axis=1)
        methods[RECENT] = pd.DataFrame(recent[is_scored], index, PRESSURES)
        return {name: x.assign(**{RISK: _risk(x)}) for name, x in methods.items()}

    def _readings(self, table: pd.DataFrame, case: Case) -> Iterator[tuple[np.ndarray, ...]]:
        """For each recording that has readings: its rows, those that stand for one, and the times and values."""
        starts, ends, from_line = (table[name].to_numpy() for name in ("start", "end", FROM_LINE))
        own, true = table[CUFF].to_numpy(float), table[PRESSURES].to_numpy(float)
        for record, rows in table.groupby("record").indices.items():
            if not case.minutes and len(read := own[rows][~np.isnan(own[rows, 0])]):
                yield rows, rows[:0], read[:, 0], read[:, 1:]
            elif case.minutes and len(lined := rows[from_line[rows] == 1]):
                # The first labelled window of each period stands for the cuff.
                taken = lined[np.unique((starts[lined] - starts[lined[0]]) // (60 * case.minutes), True)[1]]
                rng = np.random.default_rng([self._seed, int(digest(record), 16)])
                yield rows, taken, ends[taken], cuffs.simulate(true[taken][None], np.array([case.error]), rng)[0]


def _risk(estimates: pd.DataFrame) -> pd.Series:
    """The chance of a low pressure or, for a method that gives none, minus its mean pressure."""
    has_chance = CHANCE in estimates and estimates[CHANCE].notna().all()
    return estimates[CHANCE] if has_chance else -estimates["map"]


def taken_apart(test: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame, Methods]]:
    """Undo `Bench.test`. For each case that has any: its name, its test examples, and each method's estimates."""
    columns = [str(name).split(":") for name in test if str(name).count(":") == 2]
    for case in dict.fromkeys(case for case, method, name in columns if (method, name) == (MODEL, SINCE)):
        is_scored, methods = test[f"{case}:{MODEL}:sbp"].notna(), {}
        for method in METHODS:
            own = {":".join(parts): parts[2] for parts in columns if parts[:2] == [case, method]}
            if own:
                methods[method] = test.loc[is_scored, list(own)].rename(columns=own).astype(float)
        if is_scored.any():
            yield case, test.loc[is_scored, ["subject", "record", "start", *PRESSURES]], methods
