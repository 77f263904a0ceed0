"""From time stamps to an even grid. Samples keep their values unless the stamps show uneven sampling.

Stamps come rounded, shared by a batch, late, out of order or with holes. Everything here is in the stamps' own unit.
"""

from dataclasses import dataclass

import numpy as np

from ppgjax.io.gaps import Skips
from ppgjax.io.readers import limits
from ppgjax.io.readers.contents import Notes

_DRIFT = 1e-3  # The rates of two quartz clocks differ by less than this fraction.
_LONGEST_BRIDGE_SECONDS = 0.25
_FEW_STAMPS = 4
_PAUSE_SAMPLES = 100  # From this length on, a gap may be off by one sample, so that rounding does not add up.


@dataclass(frozen=True)
class Timing:
    """How samples lie in time."""

    step: float  # The usual time between samples.
    precision: float  # How far off the step may be, as a share of it.
    edges: np.ndarray  # The first sample of each stretch between gaps, then the number of samples.
    starts: np.ndarray  # The time at which each stretch starts.
    times: np.ndarray | None  # The time of every sample, if they are uneven.


def rough_step(stamps: np.ndarray) -> float:
    """The median time between samples, over spans that average out rounding and batches. 0 if time stands still."""
    changes = int(np.count_nonzero(stamps[1:] != stamps[:-1]))
    if not changes:
        return 0.0
    span = max(1, min(len(stamps) // 4, 50 * len(stamps) // changes))
    stride = max(1, len(stamps) // 10_000)
    return float(np.median(stamps[span::stride] - stamps[:-span:stride]) / span)


def copies(stamps: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The rows that were logged twice. Stamps that repeat only because they are coarse have different values."""
    if np.all(stamps[1:] > stamps[:-1]):
        return np.zeros(0, int)
    order = np.argsort(stamps, kind="stable")
    again = np.flatnonzero(np.diff(stamps[order]) == 0)
    rows = order[again + 1][values[order[again + 1]] == values[order[again]]]
    return rows if len(rows) > 0.95 * len(again) and len(rows) < 0.9 * len(stamps) else rows[:0]


def in_order(stamps: np.ndarray, notes: Notes) -> tuple[np.ndarray | slice, np.ndarray]:
    """The rows in order of time, and their stamps, despite missing stamps, restarts and a wild stamp at an end."""
    rows: np.ndarray | slice = slice(None)
    is_known = np.isfinite(stamps)
    if not is_known.all():
        if len(evenly := _filled_evenly(stamps, np.flatnonzero(is_known))):
            return rows, evenly
        latest = np.maximum.accumulate(np.where(is_known, np.arange(len(stamps)), -1))
        # Some devices stamp only the first sample of a batch.
        rows = np.flatnonzero(latest >= 0 if is_known.mean() <= 0.5 else is_known)
        stamps = stamps[latest[rows]]
        notes.add(f"Some rows have no time ({np.sum(~is_known):,}).")
    if np.any(stamps[1:] < stamps[:-1]):
        order, stamps = _sorted(stamps, notes)
        rows = order if isinstance(rows, slice) else rows[order]
    # A line that was cut short has a wild time, which would open a vast gap at one end.
    far = 1000 * rough_step(stamps) if len(stamps) > 10 else 0
    drop_first = far > 0 and abs(stamps[0] - stamps[1]) > far
    drop_last = far > 0 and abs(stamps[-1] - stamps[-2]) > far
    if drop_first or drop_last:
        notes.warn("A row whose time is far from all others was left out.")
        kept = slice(int(drop_first), len(stamps) - int(drop_last))
        return kept if isinstance(rows, slice) else rows[kept], stamps[kept]
    return rows, stamps


def _filled_evenly(stamps: np.ndarray, known: np.ndarray) -> np.ndarray:
    """A stamp for every row, if only a few rows have one and those lie on a line. Otherwise empty."""
    if not 2 <= len(known) <= _FEW_STAMPS < len(stamps) / 2:
        return stamps[:0]
    step = (stamps[known[-1]] - stamps[known[0]]) / (known[-1] - known[0])
    line = stamps[known[0]] + step * (np.arange(len(stamps)) - known[0])
    return line if np.abs(line[known] - stamps[known]).max() < step / 2 else stamps[:0]


def _sorted(stamps: np.ndarray, notes: Notes) -> tuple[np.ndarray, np.ndarray]:
    steps = np.diff(stamps)
    back = np.flatnonzero(steps < 0)
    if len(back) > 0.9 * np.count_nonzero(steps) and len(back) > 2:
        notes.tell("The newest row comes first, so the rows were reversed.")
        order = len(stamps) - 1 - np.argsort(stamps[::-1], kind="stable")
        return order, stamps[order]
    order, usual = np.argsort(stamps, kind="stable"), np.median(np.abs(steps[steps != 0]))
    # Rows that were only misplaced fit into holes. After a restart they would land among other rows.
    crowded = np.sum(np.diff(stamps[order]) <= usual / 2) - np.sum(np.abs(steps) <= usual / 2)
    if len(back) > 0.1 * len(steps) or crowded <= 3 * len(back):
        notes.tell(f"Rows out of order were sorted by time ({len(back):,} steps back).")
        return order, stamps[order]
    notes.warn(f"Time starts again at sample {back[0] + 1:,} ({len(back):,} times in all); a gap marks each place.")
    steps[back] = 4 * usual
    return np.arange(len(stamps)), stamps[0] + np.concatenate([[0], np.cumsum(steps)])


def timing(stamps: np.ndarray, rough_hz: float) -> Timing:
    """Find the step, the gaps, and whether the sampling is even. `rough_hz` relates the stamps' unit to seconds."""
    step = rough_step(stamps)
    if _is_even(stamps, step):
        return _fit(stamps, np.arange(len(stamps) + 1, dtype=np.int32), np.zeros(0, int))
    # Samples that arrive together are a batch. Only the stamp of its first sample, its anchor, is informative.
    firsts = np.flatnonzero(
        np.concatenate([[True], np.diff(stamps) > _longest_wait_in_batch(stamps, step), [True]])
    ).astype(np.int32)
    anchors = stamps if len(firsts) > len(stamps) else _anchors(stamps, firsts, step)
    found = _fit(anchors, firsts, _gaps(anchors, firsts, step, rough_hz))
    if found.times is not None and anchors is stamps:
        # An even clock that often loses samples looks uneven, so try again with every long step as a gap.
        steps = np.diff(stamps)
        usual = np.median(steps)
        if np.mean(np.abs(steps - usual) < 0.1 * usual) > 0.6:
            lossy = _fit(anchors, firsts, np.flatnonzero(steps > 1.5 * usual))
            is_sparse = np.median(np.diff(lossy.edges)) > 1
            return lossy if lossy.times is None and is_sparse else found
    return found


def _longest_wait_in_batch(stamps: np.ndarray, step: float) -> float:
    """A monitor that is polled sends a burst of packets, whose stamps lie a few ticks of the computer's clock apart."""
    waits = np.diff(head := stamps[:1_000_000])
    waits = waits[waits > step / 4]
    if len(waits) < 8:
        return step / 4
    # The longest of 100 waits in a row is a pause between bursts. The median of those is not a rare gap.
    pause = np.median([part.max() for part in np.array_split(waits, max(4, len(waits) // 100))[:2000]])
    is_short = waits <= pause / 4
    is_burst = np.median(waits[~is_short]) > 4 * step and waits[is_short].sum() < 0.4 * step * len(head)
    return float(pause) / 4 if is_burst else step / 4


def _anchors(stamps: np.ndarray, firsts: np.ndarray, step: float) -> np.ndarray:
    """When each batch starts. If its size follows from the wait before it, it was stamped on arriving, at its end."""
    anchors, durations = stamps[firsts[:-1]], np.diff(firsts) * step
    if len(anchors) < 4:
        return anchors
    before, after = (np.median(np.abs(np.diff(anchors) - x)) for x in (durations[1:], durations[:-1]))
    if before >= after / 2:
        return anchors
    # The file may end within the last batch, which is then shorter than the wait for it.
    durations[-1] = max(durations[-1], min(anchors[-1] - anchors[-2], durations.max()))
    return anchors - durations


def _is_even(stamps: np.ndarray, step: float) -> bool:
    """Whether every step is within 5% of the usual one. It works in chunks, to need little memory."""
    parts = (np.diff(stamps[start : start + 2**16 + 1]) for start in range(0, len(stamps) - 1, 2**16))
    return all(0.95 * step < steps.min() and steps.max() < 1.05 * step for steps in parts)


def _gaps(anchors: np.ndarray, firsts: np.ndarray, step: float, rough_hz: float) -> np.ndarray:
    """The batches after which more time passes than their samples, and the usual jitter, account for."""
    steps, sizes = np.diff(anchors), np.diff(firsts)
    if not len(steps):
        return np.zeros(0, int)
    some = slice(None, None, len(steps) // 100_000 * 2 + 1)
    jitter = np.quantile(np.abs(steps[some] - sizes[:-1][some] * step), 0.95, method="lower")
    most = max(_LONGEST_BRIDGE_SECONDS * rough_hz * step, np.median(steps[some]) / 2)
    allowed = min(step / 2 + 2 * jitter, most)
    late = np.flatnonzero(steps > step + allowed)
    expected = np.maximum(sizes[late], sizes[late + 1]) * step
    return late[steps[late] > expected * 1.02 + allowed]


def _fit(anchors: np.ndarray, firsts: np.ndarray, gaps: np.ndarray) -> Timing:
    """Fit a line to the stamps of each stretch, all with one slope. If the stamps stray from it, they are uneven."""
    bounds = np.concatenate([[0], gaps + 1, [len(anchors)]])
    is_batched = len(anchors) < 0.98 * int(firsts[-1])
    # A stretch may start in the middle of a batch, so its second stamp is the first to trust.
    heads, tails = bounds[:-1] + (is_batched & (np.diff(bounds) > 2)), bounds[1:] - 1
    durations = anchors[tails] - anchors[heads]
    if not durations.any():
        return Timing(float(np.ptp(anchors)) / max(int(firsts[-2]), 1), 1.0, firsts[bounds], anchors[heads], None)
    step = float(durations.sum() / np.sum(firsts[tails] - firsts[heads]))
    starts = anchors[heads] - (firsts[heads] - firsts[bounds[:-1]]) * step
    errors = {lag: _errors(anchors, firsts, heads, tails, step, lag) for lag in (1, 16, 256, 4096)}
    slack = step / 4 + _resolution(anchors, step, is_batched)
    per_batch = step * firsts[-1] / len(anchors)
    precision = float(max(errors[1], errors[16]) * np.count_nonzero(durations) ** 0.5 / durations.sum())
    if all(error <= slack + _DRIFT * lag * per_batch for lag, error in errors.items()):
        return Timing(step, precision, firsts[bounds], starts, None)
    return Timing(step, precision, firsts[bounds], anchors[bounds[:-1]], _spread(anchors, firsts, gaps, step))


def _errors(
    anchors: np.ndarray, firsts: np.ndarray, heads: np.ndarray, tails: np.ndarray, step: float, lag: int
) -> float:
    """The 99th percentile of how far the time across `lag` batches differs from what their samples account for."""
    early = np.arange(heads[0], len(anchors) - lag, len(anchors) // 100_000 * 2 + 1)
    early = early[early + lag <= tails[np.searchsorted(heads, early, "right") - 1]]
    errors = anchors[early + lag] - anchors[early] - (firsts[early + lag] - firsts[early]) * step
    return float(np.quantile(np.abs(errors), 0.99)) if len(errors) else 0.0


def _resolution(anchors: np.ndarray, step: float, is_batched: bool) -> float:
    """How coarsely the stamps are rounded. The last are used: with few significant digits they are the coarsest."""
    steps = np.diff(anchors[-2000:])
    if is_batched:
        return float(np.quantile(steps, 0.9))
    places = 10.0 ** (np.floor(np.log10(step * 1.001)) - np.arange(3))
    return next((place for place in places if np.allclose(steps / place, np.round(steps / place), 0, 0.01)), 0.0)


def _spread(anchors: np.ndarray, firsts: np.ndarray, gaps: np.ndarray, step: float) -> np.ndarray:
    """A time for every sample, with each batch spread up to the next."""
    sizes = np.diff(firsts)
    paces = np.append(np.diff(anchors) / sizes[:-1], step)
    paces[gaps] = np.minimum(paces[gaps], step)
    places = np.arange(firsts[-1]) - np.repeat(firsts[:-1], sizes)
    return np.repeat(anchors, sizes) + places * np.repeat(paces, sizes)


def gaps_on_grid(found: Timing, step: float) -> np.ndarray:
    """A row for each gap: its first point on an even grid, and the point after its last."""
    if found.times is not None:
        edges = found.edges[1:-1]
        before, after = ((found.times[samples] - found.times[0]) / step for samples in (edges - 1, edges))
        starts = before.astype(int) + 1
        return np.column_stack([starts, np.maximum(np.ceil(after).astype(int), starts + 1)])
    sizes = np.diff(found.edges)[:-1].astype(int)
    exact = (np.diff(found.starts) - sizes * found.step) / step
    missing = np.maximum(np.round(exact), 1).astype(int)
    # Round the pauses' running sum and not each one, or their rounding errors would add up.
    is_pause = exact >= _PAUSE_SAMPLES
    missing[is_pause] = np.diff(np.round(np.cumsum(exact[is_pause])), prepend=0)
    stops = np.cumsum(sizes + missing)
    return np.column_stack([stops - missing, stops])


def steps_to(samples: np.ndarray, found: Timing, step: float) -> np.ndarray:
    """How many steps of the grid some samples lie after the first."""
    if found.times is not None:
        return (found.times[samples] - found.times[0]) / step
    stretches = np.searchsorted(found.edges, samples, "right") - 1
    missing = np.cumulative_sum(np.diff(gaps_on_grid(found, step))[:, 0], include_initial=True)
    return samples + missing[stretches]


def on_grid(values: np.ndarray, found: Timing, step: float, skips: Skips) -> np.ndarray:
    """Put values on an even grid, with NaN in the gaps. They are interpolated only if they were sampled unevenly."""
    if found.times is None and len(found.starts) == 1:
        return values
    gaps = skips.stored(gaps_on_grid(found, step))
    if found.times is None:
        count = len(values) + int(np.diff(gaps).sum())
    else:
        count = int((found.times[-1] - found.times[0]) / step + 1) - skips.total
    limits.check(count, limits.MAX_SAMPLES, "samples in a channel, gaps included")
    if found.times is None:
        lengths = np.diff(gaps.ravel(), prepend=0, append=count)  # Of a stretch, a gap, a stretch and so on.
        grid = np.full(count, np.nan)
        grid[np.repeat(np.arange(len(lengths)) % 2 == 0, lengths)] = values
        return grid
    grid = np.interp(found.times[0] + skips.true(np.arange(count)) * step, found.times, values)
    for start, stop in gaps:
        grid[start:stop] = np.nan
    return grid
