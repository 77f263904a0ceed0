"""Find a file's sampling rate: from the caller, a time column or a header, and never by a silent guess."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from ppgjax.errors import InputError
from ppgjax.io.gaps import Skips, skips_for
from ppgjax.io.readers import clock, dates, limits, names
from ppgjax.io.readers.contents import Channel, Notes

_AGREEMENT = 0.02
_USUAL_HZ = (15.0, 2100.0)  # Narrower than a factor of 1,000, so only one unit of time can fit.
_UNITS = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
_PROBE = 50_000  # A column is judged by this many of its first values.
_RESTART_SECONDS = 0.5
_MATLAB_DAYS_AHEAD = 693_960  # Of Excel.


@dataclass(frozen=True)
class Sampling:
    """A channel's rate, and how to put its stored values on an even grid."""

    fs: float
    start: dates.Moment | None  # When its first sample was taken.
    rows: np.ndarray | slice | None = None  # The stored rows to keep, in order of time.
    timing: clock.Timing | None = None  # What the time stamps show, if there are any to use.
    step: float = 1.0  # The grid's, in the stamps' unit.

    @functools.cached_property
    def skips(self) -> Skips:
        """The parts of long gaps that `even` leaves out."""
        if self.timing is None:
            return Skips()
        gaps = clock.gaps_on_grid(self.timing, self.step)
        limits.check_seconds(float(gaps.max(initial=0)) / self.fs)
        return skips_for(gaps, self.fs)

    def even(self, values: np.ndarray) -> np.ndarray:
        """Return a channel's stored values evenly spaced at `fs`, with NaN in the gaps and `skips` left out."""
        return values if self.timing is None else clock.on_grid(values[self.rows], self.timing, self.step, self.skips)

    def seconds(self, stored: np.ndarray, count: int) -> np.ndarray:
        """When some of a channel's `count` stored rows were taken, from the first. NaN for a row that is not kept."""
        if self.timing is None:
            return stored / self.fs
        kept = np.arange(count)[self.rows]
        places = np.full(count, -1)
        places[kept] = np.arange(len(kept))
        return np.where(places[stored] < 0, np.nan, clock.steps_to(places[stored], self.timing, self.step) / self.fs)


def check_rate(fs: float, source: str) -> None:
    low, high = limits.RATE_RANGE_HZ
    if not low <= fs <= high:
        raise InputError(
            f"{source} gives {fs:.6g} Hz, but a pulse wave needs {low:g} to {high:,g} Hz; "
            "export the raw waveform, or give its true rate with --fs"
        )


def is_axis(channel: Channel) -> bool:
    """Tell whether a channel holds times or counts samples, by its name or because it nearly always rises."""
    kind = channel.kind
    if channel.is_clock or kind == "time":
        return True
    if channel.clock:
        return kind == "counter"
    if kind in ("ppg", "light", "ecg", "abp", "pressure", "sensor", "other") or (
        kind == "lead" and channel.name != "i"
    ):
        return False
    values = channel.values[:_PROBE]
    steps = np.diff(values[np.isfinite(values)])
    rises, falls = np.sum(steps > 0), np.sum(steps < 0)
    return bool(rises > max(2, 50 * falls) or (len(steps) > 2 and np.mean(steps == 1) > 0.8))


def find(channel: Channel, channels: list[Channel], axes: list[Channel], fs: float | None, notes: Notes) -> Sampling:
    """Work out how a channel was sampled. `fs` is the rate that the user gave, or None."""
    stated = channel.fs or _rate_column(channels)
    axis = channel.clock or _best_axis(channel, axes)
    if axis is None:
        return Sampling(_choose_rate(fs, stated, None, "", notes), channel.origin)
    if axis.doubt:
        notes.warn(f"Channel {axis} {axis.doubt}")
    is_counter = _is_counter(axis)
    stored = _unwrapped(axis, is_counter)
    rows, stamps = _rows_in_order(stored, channel.values, notes)
    step = clock.rough_step(stamps)
    unit = None if is_counter or not step else _unit(axis, stamps, step, fs or stated, notes)
    if unit is None:
        reason = "counts samples" if is_counter else "has no unit"
        rate = _choose_rate(fs, stated, None, f" ({axis} {reason})", notes)
        found = clock.timing(_with_restart_gaps(stamps, stored[rows], rate * step), rate) if step else None
        return _noted(Sampling(rate, channel.origin, rows, found, found.step if found else 1.0), axis, notes)
    found = clock.timing(_with_restart_gaps(stamps, stored[rows], 1 / unit), 1 / (step * unit))
    own = _nominal(1 / (found.step * unit), found.precision if found.times is None else _AGREEMENT)
    rate = _choose_rate(fs, stated, own, f"time column {axis}", notes)
    grid_hz = rate if _agree(rate, own) else own
    start = _start(axis, float(stamps[0]) * unit, unit) or channel.origin
    return _noted(Sampling(rate, start, rows, found, 1 / (unit * grid_hz)), axis, notes)


def _start(axis: Channel, seconds: float, unit: float) -> dates.Moment | None:
    """The moment that a first stamp means, unless it only counts from some start of the device's own."""
    if axis.origin:
        return dates.later(axis.origin, seconds)
    if unit == dates.DAY_SECONDS:
        return dates.later(dates.EXCEL_EPOCH, seconds - _MATLAB_DAYS_AHEAD * unit * (seconds / unit > 1e5))
    start = dates.from_unix(seconds)
    return start.replace(tzinfo=None) if start and axis.is_clock else start


def _rows_in_order(stamps: np.ndarray, values: np.ndarray, notes: Notes) -> tuple[np.ndarray | slice, np.ndarray]:
    if not len(copies := clock.copies(stamps, values)):
        return clock.in_order(stamps, notes)
    notes.tell(f"Rows that repeat an earlier time and value were left out ({len(copies):,}).")
    fresh = np.delete(np.arange(len(stamps)), copies)
    rows, stamps = clock.in_order(stamps[fresh], notes)
    return fresh[rows], stamps


def _with_restart_gaps(stamps: np.ndarray, stored: np.ndarray, per_second: float) -> np.ndarray:
    """Insert a gap wherever the clock restarted. Its true length is unknown, so it is made too long to interpolate."""
    restarts = stored[1:] < stored[:-1]
    if not restarts.any():
        return stamps
    return stamps + np.cumulative_sum(restarts, include_initial=True) * _RESTART_SECONDS * per_second


def _noted(sampling: Sampling, axis: Channel, notes: Notes) -> Sampling:
    if sampling.timing and sampling.timing.times is not None:
        notes.tell(f"The times in {axis} are uneven, so the samples were interpolated to {sampling.fs:g} Hz.")
    if sampling.timing and len(sampling.timing.starts) > 1:
        notes.add(f"Where {axis} skips ahead, there is a gap ({len(sampling.timing.starts) - 1:,} in all).")
    return sampling


def _agree(a: float, b: float) -> bool:
    return abs(a / b - 1) <= _AGREEMENT


def _choose_rate(given: float | None, stated: float | None, timed: float | None, source: str, notes: Notes) -> float:
    """Prefer the given rate to the time stamps', and theirs to the header's. Warn if they disagree."""
    if timed and stated and not _agree(timed, stated) and not given:
        notes.warn(f"The file states {stated:g} Hz but its {source} gives {timed:g} Hz, which is used; see --fs.")
    own, origin = (timed, f"its {source}") if timed else (stated, "its header")
    if timed and stated and abs(timed / stated - 1) < 1e-3:
        own = stated
    if given:
        if own and abs(given / own - 1) > 0.005:
            notes.warn(f"Read at {given:g} Hz as --fs asks, although {origin} gives {own:g} Hz.")
        else:
            notes.add(f"The rate, {given:g} Hz, was given.")
        return given
    if not own:
        raise InputError(f"the file does not state its sampling rate{source}; give it in Hz with --fs")
    check_rate(own, origin)
    notes.add(f"The rate, {own:g} Hz, comes from {origin}.")
    return own


def _nominal(fs: float, precision: float) -> float:
    """The roundest rate that the stamps allow.

    >>> _nominal(124.9987, 2e-5), _nominal(116.98771, 1e-6)
    (125.0, 116.9877)
    """
    allowed = min(max(precision, 1e-7), _AGREEMENT) * fs
    return next((round(fs, digits) for digits in range(7) if abs(round(fs, digits) - fs) <= allowed), fs)


def _rate_column(channels: list[Channel]) -> float | None:
    for channel in channels:
        if names.is_rate(channel.name):
            values = channel.values[np.isfinite(channel.values)]
            if len(values) and values.min() == values.max() > 0:
                return float(values[0])
    return None


def _best_axis(channel: Channel, axes: list[Channel]) -> Channel | None:
    """The best time axis for a channel: one in its own group, then times before counts, then the steadiest."""

    def preference(axis: Channel) -> tuple[int, bool, bool, bool, float]:
        values = axis.values[:_PROBE]
        steps = np.diff(values[np.isfinite(values)])
        groups = zip(axis.name.split("/")[:-1], channel.name.split("/")[:-1], strict=False)
        shared = sum(1 for _ in itertools.takewhile(lambda pair: pair[0] == pair[1], groups))
        has_unit = axis.is_clock or _named_unit(axis) is not None
        is_time = has_unit or names.kind(axis.name) == "time"
        unsteadiness = np.mean(np.abs(steps - np.median(steps))) / np.mean(np.abs(steps))
        return shared, not _is_counter(axis), is_time, has_unit, -unsteadiness

    usable = [axis for axis in axes if len(axis.values) == len(channel.values) and _moves(axis.values)]
    return max(usable, key=preference, default=None)


def _moves(values: np.ndarray) -> bool:
    head = values[:_PROBE]
    head = values if np.isnan(head).mean() > 0.5 else head  # Few rows have a time.
    return len(np.unique(head[np.isfinite(head)])) > 2


def _named_unit(axis: Channel) -> float | None:
    return names.unit_seconds(axis.unit) or names.unit_seconds(axis.name.rpartition("/")[2])


def _is_counter(axis: Channel) -> bool:
    """Whether an axis counts samples. Steps of 1 are taken for time only with a unit, or as a Unix time."""
    values = axis.values[:_PROBE]
    values = values[np.isfinite(values)]
    if axis.is_clock or _named_unit(axis) or values[0] > 1e9:
        return False
    if names.kind(axis.name) == "counter":
        return True
    steps = np.diff(values)
    return bool(np.mean(np.abs(steps) == 1) > 0.8)


def _unwrapped(axis: Channel, is_counter: bool) -> np.ndarray:
    """An axis's values, corrected where a clock passes the hour or midnight, or a counter overflows."""
    values = axis.values
    if not np.any(values[1:] < values[:-1]):
        return values
    known = np.flatnonzero(np.isfinite(values))
    steps, top = np.diff(values[known]), np.nanmax(values)
    if axis.is_clock:
        period = next((p for p in (3600, 86400) if top < p), np.inf)
    else:
        period = 2 ** np.ceil(np.log2(max(top, 1) + 1))
        period = period if top >= (period - 1 if is_counter else 0.98 * period) and period >= 16 else np.inf
    wraps = steps < (0 if is_counter and period <= 256 else -period / 2)
    if np.isinf(period) or np.mean(wraps) > 0.1:
        return values
    values = values.copy()
    values[known[1:]] += period * np.cumsum(wraps)
    return values


def _unit(axis: Channel, stamps: np.ndarray, step: float, expected_hz: float | None, notes: Notes) -> float | None:
    """The stamps' unit in seconds: the one named, or else the only one that gives a believable rate."""
    if axis.is_clock:
        return 1.0
    if named := _named_unit(axis):
        return named
    is_serial_date = 30_000 < stamps[0] < 800_000 and step < 1e-6  # Excel and MATLAB count days.
    units = {"days": 86400.0} if is_serial_date else _UNITS
    for name, unit in units.items():
        rate = 1 / (step * unit)
        is_unix = 1e9 < stamps[0] * unit < 4e9
        if expected_hz and abs(rate / expected_hz - 1) < 0.1:
            return unit
        is_believable = _USUAL_HZ[0] <= rate <= _USUAL_HZ[1] or (is_unix and rate > 0.5)
        if is_believable and "tick" not in (axis.name + axis.unit).lower():
            notes.tell(f"Channel {axis} was taken for time in {name}, since no other unit fits; --fs overrules that.")
            return unit
    return None
