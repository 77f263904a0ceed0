"""The arterial pressure among a file's pressures, in mmHg.

This only chooses between lines. Whether a window's pressure can be trusted as a label is judged later, beat by beat.
"""

import re
from collections.abc import Mapping

import numpy as np
import scipy

from ppgjax.errors import InputError
from ppgjax.io.readers import names
from ppgjax.io.readers.alignment import Spliced, splice
from ppgjax.io.readers.contents import Channel, Notes, listing

REMEDY = "name it with --abp, or with data.abp in training"
_BLOCK_SECONDS = 2.0  # A whole beat at 30 bpm.
_LEVEL_MMHG = (20.0, 250.0)
_LEAST_PULSE_MMHG = 10.0
_LEAST_DIASTOLIC_MMHG = 40.0  # Asked of a line of unknown site. Pulmonary and ventricular pressures fall lower.
_DEAD_BLOCKS = 4  # A shorter pause, such as a flush, is no reason to change lines.
_NEARLY = 0.9


def in_mmhg(values: np.ndarray, channel: Channel, is_chosen: bool, notes: Notes) -> np.ndarray:
    """Convert a pressure. One that states no unit, or that the user chose despite its unit, is taken as mmHg."""
    stated = names.stated_unit(channel.name, channel.unit)
    unit = names.pressure_unit(stated)
    if stated and not unit:
        if not is_chosen:
            raise InputError(f"{channel} is in {stated!r}, not a unit of pressure; if its values are mmHg, {REMEDY}")
        notes.warn(f"The pressure in {channel} is marked {stated!r}, and was taken to be in mmHg.")
    if not unit or names.MMHG_PER_UNIT[unit] == 1:
        return values
    notes.tell(f"The pressure in {channel} was converted from {unit} to mmHg.")
    return values * names.MMHG_PER_UNIT[unit]


def arterial_pressure(lines: Mapping[Channel, np.ndarray], fs: float, notes: Notes) -> Spliced | None:
    """Of pressures in mmHg, take the arterial one that pulses the longest, and another where it has no pulse."""
    arterial = [line for line, x in lines.items() if _names_an_artery(line) or _looks_arterial(x, fs)]
    arterial = sorted(arterial, key=lambda line: line.kind != "abp") or [line for line in lines if line.kind == "abp"]
    if not arterial:
        if lines:
            notes.warn(f"No pressure among {listing(list(lines))} looks arterial; if one is, {REMEDY}.")
        return None
    usable = {line: np.isfinite(lines[line]) for line in arterial}
    if len(arterial) > 1:
        alive = {line: usable[line] & ~_is_dead(lines[line], fs) for line in arterial}
        usable = alive if any(mask.any() for mask in alive.values()) else usable
    most = max(mask.sum() for mask in usable.values())
    main = next(line for line in arterial if usable[line].sum() >= _NEARLY * most)
    result = splice({line: lines[line] for line in [main, *arterial]}, usable, fs)
    for line in arterial:
        if line not in result.seconds:
            state = "a second arterial line" if usable[line].any() else "empty or without a pulse"
            notes.tell(f"Channel {line} is {state}, and was not used; --abp chooses it.")
        elif line.kind != "abp":
            notes.warn(f"Channel {line} was taken for the arterial pressure by its level and its pulse, not its name.")
    return result


def warn_if_not_arterial(pressure: Spliced, notes: Notes) -> None:
    some = pressure.values[:: len(pressure.values) // 100_000 + 1]
    if np.isfinite(some).any() and not _LEVEL_MMHG[0] < (level := np.nanmedian(some)) < _LEVEL_MMHG[1]:
        channel = next(iter(pressure.seconds))
        notes.warn(f"The pressure in {channel} is typically {level:.4g}, which cannot be arterial pressure in mmHg.")


def _names_an_artery(line: Channel) -> bool:
    """Monitors number their invasive pressures IBP1, IBP2 and so on, whatever the site."""
    return line.kind == "abp" and names.kind(re.sub(r"\bibp\b", "", names.words(line.name))) == "abp"


def _blocks(x: np.ndarray, fs: float) -> np.ndarray:
    size = round(_BLOCK_SECONDS * fs)
    return x[: len(x) // size * size].reshape(-1, size)


def _pulses(blocks: np.ndarray) -> np.ndarray:
    """Whether each block is at an arterial level, swings as a pulse does, and is smoother than noise."""
    level = blocks.mean(axis=1)
    is_level = (level > _LEVEL_MMHG[0]) & (level < _LEVEL_MMHG[1])
    is_smooth = np.diff(blocks).std(axis=1) < blocks.std(axis=1)
    return is_level & is_smooth & (np.ptp(blocks, axis=1) >= _LEAST_PULSE_MMHG)


def _looks_arterial(x: np.ndarray, fs: float) -> bool:
    blocks = _blocks(x, fs)
    blocks = blocks[np.isfinite(blocks).all(axis=1)]
    pulsing = blocks[_pulses(blocks)]
    return len(pulsing) > len(blocks) / 2 and bool(np.median(pulsing.min(axis=1)) >= _LEAST_DIASTOLIC_MMHG)


def _is_dead(x: np.ndarray, fs: float) -> np.ndarray:
    """For each sample, whether it lies in or beside a long stretch that has values but no pulse."""
    blocks = _blocks(x, fs)
    if not len(blocks):
        return np.zeros(len(x), bool)
    is_dead = np.isfinite(blocks).all(axis=1) & ~_pulses(blocks)
    is_dead = scipy.ndimage.binary_opening(is_dead, np.ones(min(_DEAD_BLOCKS, len(blocks))))
    is_dead = scipy.ndimage.binary_dilation(is_dead)  # The block in which a line dies still has a swing.
    return np.pad(np.repeat(is_dead, blocks.shape[1]), (0, len(x) - blocks.size), "edge")
