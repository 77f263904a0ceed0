"""A monitor's own cuff (NIBP, for non-invasive blood pressure): the names of its channels, and their readings."""

import functools
import re
from collections.abc import Callable

import numpy as np

from ppgjax.io import readings
from ppgjax.io.readers import cells, names
from ppgjax.io.readers.contents import Channel, Notes, listing

PARTS = ("sbp", "dbp", "map")
_UNIT = r"(?: ?(?:mm ?hg|kpa))?"
BOTH = re.compile(rf"(-?[\d.,]+){_UNIT} ?/ ?(-?[\d.,]+){_UNIT}(?: ?[(\[] ?([-\d.,]+) ?[)\]])?{_UNIT}", re.IGNORECASE)

_CUFF = r"\b(?:nibp|nbp|cuff|non ?inv\w*|ni(?=[sdm](?:bp|ap)\b))"
_LINE = (
    rf"\b(?:{names.ARTERIAL_LINES}|{names.OTHER_LINES})(?:[sdm]|sys|dias?|mean)?\b|"
    r"\b(?:ao|aortic|central|c(?= (?:sys|dia|sbp|dbp))|(?<![kh] )pa|(?:p|ar|ip) \d|line|invasive)\b"
)
_PART_NAMES = {
    "sbp": r"\b(?:sbp|sap|tas|s[iy]s|syst|s[iy]st[oó]l\w*|систол\w*|(?:cuff|bp) ?(?:s|sys))\b|收缩压|収縮期|最高血圧",
    "dbp": r"\b(?:dbp|dap|tad|dias?|diast|diast[oó]l\w*|диастол\w*|(?:cuff|bp) ?(?:d|dias?))\b|舒张压|拡張期|最低血圧",
    "map": r"\b(?:map|mbp|mad|tam|(?:cuff|bp|pressure) ?m(?:ean)?|mean (?:arterial|bp|cuff|pressure|blood))\b|"
    r"^mean(?: mm hg| k pa)?$",
}
_MANY_SAMPLES = 10_000
_SAME_MOMENT_SECONDS = 1.0
_QUICKEST_UNNAMED_SECONDS = 25.0  # Pressures that name no source and change more often come from a line.


@functools.lru_cache(4096)
def source(name: str) -> str:
    """Whether a name says that a pressure comes from a "cuff" or an arterial "line", or says neither: ""."""
    spelt = re.sub(r"(mean|si[oó]n) arterial", r"\1", names.words(name))  # In Spanish, any blood pressure is so named.
    return "cuff" if re.search(_CUFF, spelt) else "line" if re.search(_LINE, spelt) else ""


@functools.lru_cache(4096)
def part(name: str) -> str:
    """Which of the `PARTS` a name says, or "".

    >>> [part(name) for name in ("NBPs [mmHg]", "NBP Dias", "Solar8000/NIBP_MBP", "Pulse (NBP)", "SysTime")]
    ['sbp', 'dbp', 'map', '', '']
    """
    spelt = re.sub(rf"{_CUFF} ?", "cuff ", names.words(name)).strip()
    found = [part for part, pattern in _PART_NAMES.items() if re.search(pattern, spelt)]
    return found[0] if found and found[:2] != ["sbp", "dbp"] and names.kind(name) != "time" else ""


def split(cell: str) -> tuple[float, ...]:
    """The SBP, DBP and MAP in a cell such as 120/80 (93), each NaN if it is not there."""
    found = BOTH.fullmatch(cell)
    return tuple(cells.number(number or "") for number in (found.groups() if found else ["", "", ""]))


def is_cuff(name: str) -> bool:
    """Whether a channel's name is that of one of a cuff's pressures."""
    return source(name) == "cuff" and bool(part(name))


def _find(channels: list[Channel], has_line: bool) -> dict[str, Channel]:
    """The channel of each of the cuff's pressures. Plain SBP and DBP count only in a file without an arterial line."""
    for wanted in ("cuff",) if has_line else ("cuff", ""):
        own = [channel for channel in channels if source(channel.name) == wanted and part(channel.name)]
        found = {part(channel.name): channel for channel in reversed(own)}
        if {"sbp", "dbp"} <= found.keys():
            return found
    return {}


def read(
    channels: list[Channel],
    has_line: bool,
    when: Callable[[Channel, np.ndarray], np.ndarray],
    seconds: float,
    notes: Notes,
) -> np.ndarray:
    """The cuff's readings among a file's channels, as `readings.select` gives them.

    `when` gives the seconds from the recording's start of some of a channel's samples.
    """
    if not (found := _find(channels, has_line)):
        return np.zeros((0, len(readings.COLUMNS)))
    sbp = found["sbp"]
    if all(c.clock is sbp.clock and len(c.values) == len(sbp.values) for c in found.values()):
        first, last = when(sbp, np.array([0, len(sbp.values) - 1]))
        in_order = slice(None, None, -1 if last < first else 1)
        places = np.arange(len(sbp.values))[in_order][_places([c.values[in_order] for c in found.values()])]
        times, columns = when(sbp, places), {name: channel.values[places] for name, channel in found.items()}
    else:
        times = when(sbp, np.arange(len(sbp.values)))
        columns = {name: _at(times, when(c, np.arange(len(c.values))), c.values) for name, c in found.items()}
    rows = np.column_stack([times, *(columns.get(name, np.full(len(times), np.nan)) for name in PARTS)])
    rows[:, 1:] *= names.mmhg_per_unit(sbp.name, sbp.unit)
    is_named = source(sbp.name) == "cuff"
    if is_named and np.isnan(times).all():
        notes.warn(f"The cuff in {sbp} is not on the PPG's clock, and was left out; give it as a table with --cuff.")
    if _usual_wait(rows) < (readings.QUICKEST_SECONDS if is_named else _QUICKEST_UNNAMED_SECONDS):
        notes.add(f"The pressures in {sbp} change too often to be a cuff's.")
        return rows[:0]
    kept, left_out = readings.select(rows, seconds, from_monitor=True)
    if len(kept) or is_named:
        del left_out["repeated by the monitor"]  # Most repeats were never looked at.
        others = f"; left out: {readings.listed(left_out)}" if left_out else ""
        notes.add(f"The cuff is in {listing(list(found.values()))}. Readings: {len(kept):,}{others}.")
    return kept


def _places(columns: list[np.ndarray]) -> np.ndarray:
    """The samples that have a value. Of a channel that holds its value on every sample, those at and after a change."""
    is_filled = functools.reduce(np.logical_or, map(np.isfinite, columns))
    if is_filled.mean() >= 0.5 and len(is_filled) >= _MANY_SAMPLES:
        is_new = functools.reduce(np.logical_or, (np.diff(np.nan_to_num(x), prepend=-1) != 0 for x in columns))
        is_filled &= is_new | np.roll(is_new, 1)
    is_filled[:1] = True  # It shows when the monitor began to send.
    return np.flatnonzero(is_filled)


def _at(moments: np.ndarray, times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The value that is nearest in time to each moment, or NaN if none is near."""
    if not len(times):
        return np.full(len(moments), np.nan)
    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, moments)
    return np.where(np.abs(times[nearest] - moments) <= _SAME_MOMENT_SECONDS, values[nearest], np.nan)


def _usual_wait(rows: np.ndarray) -> float:
    """The seconds for which the SBP usually stays the same."""
    rows = rows[readings.is_measured(rows[:, 1], rows[:, 2])]
    changes = rows[1:, 0][np.diff(rows[:, 1]) != 0]
    return float(np.median(np.abs(np.diff(changes)))) if len(changes) > 1 else np.inf
