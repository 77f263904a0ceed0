"""Visibility graphs on the host, as lists of edges. Numba compiles the loops.

Samples are taken from right to left, and each lists the samples that it sees on its right. When one has just seen j,
the next that it sees is the first sample above its line of sight through j, and j sees that sample too. So it is found
by bisecting j's own list, whose slopes rise, and whatever lies hidden between is never looked at (after Hershberger
1989). A penetrable graph is found by following the lists of the plain one.

All lists lie end to end in one array, `seen`. That of sample i is `seen[ends[i + 1] : ends[i]]`.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int64, Shaped

from ppgjax.graphs.kernels.loops import compiled, inlined

Times = Int64[np.ndarray, "_rows n"]

USUAL_EDGES = 64  # For each sample. Room for more is only made once it is clear that they will fit in memory.
VIEWERS_PROBED = 32


class Found(NamedTuple):
    """Sorted pairs (i, j) with i < j, where each row's pairs start and, if penetrable, each pair's blockers."""

    pairs: np.ndarray
    offsets: np.ndarray
    blockers: np.ndarray | None


class _Lists(NamedTuple):
    seen: np.ndarray
    blockers: np.ndarray
    ends: np.ndarray


def edge_lists(y: Shaped[np.ndarray, "rows n"], t: Times | None, penetrable: int, most: int) -> Found | None:
    """The edges of each row.

    Args:
        t: Rising times, in one row or in one for each series. The range of `y` times that of `t` must be below 2**63.
            None gives horizontal graphs.

    Returns the edges, or None if there are over `most`.
    """
    rows, n = y.shape
    penetrable = min(penetrable, n)
    room = min(most, rows * n * (n - 1) // 2)
    usual = min(room, y.size * max(USUAL_EDGES, 4 * (penetrable + 1)))
    lists = _list_edges(y, t, penetrable, usual)
    if lists is None and t is not None and usual < room and _guess_edges(y, t) <= most:
        lists = _list_edges(y, t, penetrable, room)
    if lists is None:
        return None
    offsets = np.append(0, lists.ends[:, 0])
    pairs, blockers = np.empty((offsets[-1], 2), np.int64), np.empty(offsets[-1] if penetrable else 0, np.uint32)
    _fill_pairs(*lists, pairs, blockers)
    return Found(pairs, offsets, blockers if penetrable else None)


def fill_matrices(y: Int64[np.ndarray, "rows n"], t: Times, graphs: Bool[np.ndarray, "rows n n"]) -> None:
    """Write plain natural graphs into matrices."""
    n = y.shape[1]
    _fill_matrices(y, t, np.empty(n * (n - 1) // 2, np.uint32), np.zeros(n + 1, np.int64), graphs)


def _list_edges(y: np.ndarray, t: np.ndarray | None, penetrable: int, room: int) -> _Lists | None:
    """The lists of all rows, or None if they need more room. Memory that is never written to costs nothing."""
    rows, n = y.shape
    seen, blockers = np.empty(room, np.uint32), np.empty(room if penetrable else 0, np.uint32)
    lists = _Lists(seen, blockers, np.empty((rows, n + 1), np.int64))
    if t is None:
        fits = _list_horizontal(y, np.empty(n, np.uint32), np.empty(penetrable + 1), *lists)
    elif not penetrable:
        fits = _list_natural(y, t, seen, lists.ends)
    elif plain := _list_edges(y, t, 0, room):
        fits = _list_penetrable(y, t, plain.seen, plain.ends, np.empty((penetrable + 1, 2), np.int64), *lists)
    else:
        fits = False
    return lists if fits else None


def _guess_edges(y: np.ndarray, t: np.ndarray) -> float:
    """Estimate the plain edges from a few samples. The two that see most are left out, as one spike may see all."""
    counts = []
    for place in np.random.default_rng(0).integers(y.size, size=VIEWERS_PROBED):
        row, i = divmod(place, y.shape[1])
        slopes = (y[row, i + 1 :] - y[row, i]) / (t[row % len(t), i + 1 :] - t[row % len(t), i])
        counts.append(np.count_nonzero(slopes[1:] > np.maximum.accumulate(slopes[:-1])))
    return y.size * sum(sorted(counts)[:-2]) / VIEWERS_PROBED


@inlined
def _first_steeper(
    y: np.ndarray, t: np.ndarray, seen: np.ndarray, ends: np.ndarray, j: int, rise: int, run: int
) -> int:
    """The first sample above the line through sample j that has the slope rise / run, or -1 if there is none."""
    low, high = ends[j + 1], ends[j] - 1
    if high < low or (y[seen[high]] - y[j]) * run <= rise * (t[seen[high]] - t[j]):
        return -1
    middle = low  # Where the signal curves upwards, it is the very next.
    while low < high:
        if (y[seen[middle]] - y[j]) * run > rise * (t[seen[middle]] - t[j]):
            high = middle
        else:
            low = middle + 1
        middle = (low + high) >> 1
    return seen[low]


@compiled
def _look_right(y: np.ndarray, t: np.ndarray, seen: np.ndarray, ends: np.ndarray) -> bool:
    """Write the plain natural lists of one series, from `seen[ends[-1]]` on. False if there is no room."""
    n = len(y)
    used = ends[n - 1] = ends[n]
    for i in range(n - 2, -1, -1):
        j = i + 1
        while j >= 0:
            if used == len(seen):
                return False
            seen[used] = j
            used += 1
            j = _first_steeper(y, t, seen, ends, j, y[j] - y[i], t[j] - t[i])
        ends[i] = used
    return True


@compiled
def _list_natural(y: np.ndarray, t: np.ndarray, seen: np.ndarray, ends: np.ndarray) -> bool:
    for row in range(len(y)):
        ends[row, -1] = ends[row - 1, 0] if row else 0
        if not _look_right(y[row], t[row % len(t)], seen, ends[row]):
            return False
    return True


@compiled
def _list_penetrable(
    rows: np.ndarray,
    times: np.ndarray,
    plain_seen: np.ndarray,
    plain_ends: np.ndarray,
    steepest: np.ndarray,
    seen: np.ndarray,
    blockers: np.ndarray,
    ends: np.ndarray,
) -> bool:
    """Each viewer keeps its limit + 1 steepest lines of sight as (rise, run), and sees what lies above the last."""
    n, limit, used = rows.shape[1], len(steepest) - 1, 0
    for row in range(len(rows)):
        y, t, guide = rows[row], times[row % len(times)], plain_ends[row]
        ends[row, n] = ends[row, n - 1] = used
        for i in range(n - 2, -1, -1):
            for place in range(limit + 1):
                steepest[place, 0], steepest[place, 1] = -1, 0  # Straight down, so that anything is steeper.
            j = i + 1
            while 0 <= j < n:
                rise, run = y[j] - y[i], t[j] - t[i]
                if rise * steepest[limit, 1] > steepest[limit, 0] * run:
                    if used == len(seen):
                        return False
                    place = _insert_slope(steepest, rise, run)
                    seen[used], blockers[used] = j, place
                    used += 1
                    if place < limit:
                        j += 1
                        continue
                # Sample j is on or below the last line, and so is all that lies under a parallel line through j.
                j = _first_steeper(y, t, plain_seen, guide, j, steepest[limit, 0], steepest[limit, 1])
            ends[row, i] = used
    return True


@inlined
def _insert_slope(steepest: np.ndarray, rise: int, run: int) -> int:
    """Put a slope among the falling slopes, dropping the last. Returns how many are at least as steep."""
    place = len(steepest) - 1
    while place > 0 and rise * steepest[place - 1, 1] > steepest[place - 1, 0] * run:
        steepest[place, 0], steepest[place, 1] = steepest[place - 1, 0], steepest[place - 1, 1]
        place -= 1
    steepest[place, 0], steepest[place, 1] = rise, run
    return place


@compiled
def _list_horizontal(
    rows: np.ndarray, higher: np.ndarray, highest: np.ndarray, seen: np.ndarray, blockers: np.ndarray, ends: np.ndarray
) -> bool:
    """Each viewer keeps the limit + 1 greatest heights that it has passed, and sees what rises above the last.

    `higher[j]` is the first sample that is higher than j, so whatever lies between the two can be skipped.
    """
    n, limit, used = rows.shape[1], len(highest) - 1, 0
    for row in range(len(rows)):
        y = rows[row]
        ends[row, n] = used
        for i in range(n - 1, -1, -1):
            for place in range(limit + 1):
                highest[place] = -np.inf
            j, higher[i] = i + 1, n
            while j < n and highest[limit] < y[i]:
                if y[j] > highest[limit]:
                    if used == len(seen):
                        return False
                    place = _insert_height(highest, min(y[j], y[i]))
                    seen[used] = j
                    if limit:
                        blockers[used] = place
                    used += 1
                    if y[j] >= y[i] and place == 0:
                        higher[i] = j if y[j] > y[i] else higher[j]
                    if place < limit:
                        j += 1
                        continue
                j = higher[j]
            ends[row, i] = used
    return True


@inlined
def _insert_height(highest: np.ndarray, height: float) -> int:
    """Put a height among the falling heights, dropping the last. Returns how many are at least as great."""
    place = len(highest) - 1
    while place > 0 and height > highest[place - 1]:
        highest[place] = highest[place - 1]
        place -= 1
    highest[place] = height
    return place


@compiled
def _fill_pairs(
    seen: np.ndarray, blockers: np.ndarray, ends: np.ndarray, pairs: np.ndarray, sorted_blockers: np.ndarray
) -> None:
    filled = 0
    for row in range(len(ends)):
        for i in range(ends.shape[1] - 1):
            for place in range(ends[row, i + 1], ends[row, i]):
                pairs[filled, 0], pairs[filled, 1] = i, seen[place]
                if len(sorted_blockers):
                    sorted_blockers[filled] = blockers[place]
                filled += 1


@compiled
def _fill_matrices(y: np.ndarray, t: np.ndarray, seen: np.ndarray, ends: np.ndarray, graphs: np.ndarray) -> None:
    for row in range(len(y)):
        _look_right(y[row], t[row % len(t)], seen, ends)
        graph = graphs[row]
        for i in range(y.shape[1]):
            for place in range(ends[i + 1], ends[i]):
                graph[i, seen[place]] = graph[seen[place], i] = True
