"""The visibility kernel for lists of edges, whose time grows with the edges and not with the pairs.

Samples are taken from right to left, and each lists the samples that it sees on its right. When one has just seen j,
the next that it sees is the first sample above its line of sight through j, and j sees that sample too. So it is found
by bisecting j's own list, whose slopes rise, and whatever lies hidden between is never looked at (after Hershberger
1989). A penetrable graph is found by following the lists of the plain one.

All lists lie end to end in one array, `seen`. That of sample i is `seen[ends[i + 1] : ends[i]]`.
"""

from typing import NamedTuple

import numpy as np

from ppgjax.graphs.host.loops import Loop, inlined

USUAL_EDGES = 64  # For each sample. Room for more is only made once it is clear that they will fit in memory.
VIEWERS_PROBED = 32
ONE = np.uint64(1)  # Unsigned indices are quicker, and stay unsigned only among their kind.

Found = tuple[np.ndarray, np.ndarray, np.ndarray | None]


class _Lists(NamedTuple):
    seen: np.ndarray
    blockers: np.ndarray
    ends: np.ndarray


def edge_lists(y: np.ndarray, t: np.ndarray | None, penetrable: int, most: int) -> Found | None:
    """The sorted pairs (i, j) with i < j, where each row's pairs start and, if penetrable, each pair's blockers.

    The result is None if there are over `most` edges.

    Args:
        y: Int64 of shape (rows, n), or float64 for horizontal graphs.
        t: Rising int64, in one row or in one for each series. The range of `y` times that of `t` must be below 2**63.
            None gives horizontal graphs.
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
    edges = lists.ends[-1, 0] if rows else 0
    pairs, offsets = np.empty((edges, 2), np.int64), np.zeros(rows + 1, np.int64)
    blockers = np.empty(edges if penetrable else 0, np.uint32)
    _fill_pairs(*lists, pairs, offsets, blockers)
    return pairs, offsets, blockers if penetrable else None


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
    low, high = np.uint64(ends[j + 1]), np.uint64(ends[j])
    if low == high:
        return -1
    if (y[seen[low]] - y[j]) * run > rise * (t[seen[low]] - t[j]):  # Where the signal curves upwards, it is the next.
        return seen[low]
    high -= ONE
    if (y[seen[high]] - y[j]) * run <= rise * (t[seen[high]] - t[j]):
        return -1
    low += ONE
    while low < high:
        middle = (low + high) >> ONE
        if (y[seen[middle]] - y[j]) * run > rise * (t[seen[middle]] - t[j]):
            high = middle
        else:
            low = middle + ONE
    return seen[low]


@Loop
def _list_natural(rows: np.ndarray, times: np.ndarray, seen: np.ndarray, all_ends: np.ndarray) -> bool:
    """Write the plain natural lists. As in the other loops, False means that there is no room."""
    n, used = rows.shape[1], 0
    for row in range(len(rows)):
        y, t, ends = rows[row], times[row % len(times)], all_ends[row]
        ends[n] = ends[n - 1] = used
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


@Loop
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


@Loop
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


@Loop
def _fill_pairs(
    seen: np.ndarray,
    blockers: np.ndarray,
    ends: np.ndarray,
    pairs: np.ndarray,
    offsets: np.ndarray,
    sorted_blockers: np.ndarray,
) -> None:
    filled = np.uint64(0)
    for row in range(len(ends)):
        for i in range(ends.shape[1] - 1):
            for place in range(np.uint64(ends[row, i + 1]), np.uint64(ends[row, i])):
                pairs[filled, 0], pairs[filled, 1] = i, seen[place]
                if len(sorted_blockers):
                    sorted_blockers[filled] = blockers[place]
                filled += ONE
        offsets[row + 1] = filled
