"""From a file's channels to signals on one clock, in known units."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ppgjax.errors import InputError
from ppgjax.io.gaps import Stored
from ppgjax.io.readers import alignment, limits, names, nibp, pressures, roles, sampling, shapes
from ppgjax.io.readers.alignment import Spliced, splice
from ppgjax.io.readers.contents import Channel, Notes, listing

_FEWEST_SAMPLES = 2
_MOST_OVERLAP = 0.1  # Two names are one renamed channel if at most this share of one's samples lie beside the other's.

# Gives a channel's values on the PPG's grid.
Place = Callable[[Channel], np.ndarray]


def assemble(
    channels: list[Channel], fs: float | None, choices: roles.Choices, notes: Notes
) -> tuple[Stored, sampling.Sampling, list[int], np.ndarray]:
    """Put the PPG, the ECG and the arterial pressure on one grid. Returns them, the grid, the joins and the cuff."""
    limits.check(len(channels), limits.MAX_CHANNELS, "channels")
    if not channels:
        raise InputError("there is no signal in it; save the samples as a column or an array of numbers")
    found = roles.chosen(channels, choices)
    rest = [channel for channel in channels if channel not in found.values()]
    axes = [channel for channel in rest if not nibp.part(channel.name) and sampling.is_axis(channel)]
    free = [c for c in rest if c not in axes and not names.is_rate(c.name) and not nibp.is_cuff(c.name)]

    @functools.cache
    def sampled(channel: Channel) -> tuple[sampling.Sampling, Notes]:
        held = Notes(notes.file, is_held=True)  # Only the notes on the channel that is chosen are of interest.
        return sampling.find(channel, channels, axes, fs, held), held

    def rate(channel: Channel) -> float:
        return fs or channel.fs or sampled(channel)[0].fs

    if "ppg" not in found:
        has_pressure = "abp" in found or any(channel.kind == "abp" for channel in free)
        if not (candidates := roles.ppg_candidates(free, rate, has_pressure)):
            raise InputError(f"found no PPG among {listing(channels)}; give its name or number with --ppg")
        if shapes.are_packed(candidates):
            notes.tell(f"The columns {listing(candidates)} hold successive samples, and were joined into one signal.")
            axes = [replace(axis, load=functools.partial(axis.values.repeat, len(candidates))) for axis in axes]
            candidates = [_joined(candidates)]
        # Finding a rate takes a pass over the stamps, and the candidates share them.
        found = roles.pick_ppg(candidates, lambda channel: fs or channel.fs or rate(candidates[0]), notes) | found
        found["ppg"] = roles.or_ambient(found["ppg"], free, rate, notes)
    ppg = found["ppg"]
    _check_ppg(ppg, notes)
    grid, held = sampled(ppg)
    for level, sentence in held.entries:
        notes.add(sentence, level)

    def place(channel: Channel) -> np.ndarray:
        if channel.clock is ppg.clock:
            return alignment.on_same_clock(channel, ppg, grid)
        return alignment.on_other_clock(channel, sampled(channel)[0], ppg, grid)

    free = [channel for channel in free if channel not in found.values()]
    signals = _signals(found, free, choices, place, grid.fs, notes)
    for role, signal in signals.items():
        _describe(role, signal, ppg, notes)
    skips = grid.skips if grid.timing else ppg.skips
    stored = Stored({role: signal.values for role, signal in signals.items()}, skips)
    joins = sorted({int(skips.true(join)) for signal in signals.values() for join in signal.joins})
    seconds = (len(signals["ppg"].values) + skips.total) / grid.fs
    when = functools.partial(alignment.seconds_of, ppg=ppg, grid=grid)
    return stored, grid, joins, nibp.read(rest, "abp" in signals, when, seconds, notes)


def _joined(columns: list[Channel]) -> Channel:
    """Join packed columns, row by row, into one channel that has the first column's name."""
    doubt = next((column.doubt for column in columns if column.doubt), "")
    return replace(columns[0], load=lambda: np.column_stack([c.values for c in columns]).ravel(), doubt=doubt)


def _check_ppg(ppg: Channel, notes: Notes) -> None:
    if np.isfinite(ppg.values).sum() < _FEWEST_SAMPLES:
        raise InputError(f"the PPG, {ppg}, holds no samples; export it again, or choose another channel with --ppg")
    if not shapes.varies(ppg.values):
        notes.warn(f"The PPG, {ppg}, never changes; check the sensor, or choose another channel with --ppg.")
    if ppg.is_pressure:
        notes.warn(f"The PPG, {ppg}, has the name or the unit of a pressure; check that it is a PPG.")


def _signals(
    found: Mapping[str, Channel],
    free: list[Channel],
    choices: roles.Choices,
    place: Place,
    fs: float,
    notes: Notes,
) -> dict[str, Spliced]:
    """Each signal that the file has. A channel that the caller chose is used alone."""
    other_ppgs = [] if choices["ppg"] is not None else [channel for channel in free if channel.kind == "ppg"]
    signals = {"ppg": _followed(found["ppg"], place(found["ppg"]), other_ppgs, place, fs)}

    if "ecg" in found:
        signals["ecg"] = _followed(found["ecg"], place(found["ecg"]), [], place, fs)
    elif ecgs := roles.ecg_channels(free):
        for ecg, values in _placed(ecgs[:1], place, notes).items():
            signals["ecg"] = _followed(ecg, values, ecgs[1:], place, fs)

    def place_pressure(channel: Channel) -> np.ndarray:
        return pressures.in_mmhg(place(channel), channel, "abp" in found, notes)

    if "abp" in found:
        signals["abp"] = _followed(found["abp"], place_pressure(found["abp"]), [], place, fs)
    else:
        lines = _placed([channel for channel in free if channel.kind in ("abp", "pressure")], place_pressure, notes)
        if pressure := pressures.arterial_pressure(lines, fs, notes):
            signals["abp"] = pressure
    if "abp" in signals:
        pressures.warn_if_not_arterial(signals["abp"], notes)
    return signals


def _placed(channels: list[Channel], place: Place, notes: Notes) -> dict[Channel, np.ndarray]:
    """The values of those channels that can be used, with a warning for each of the others."""
    values = {}
    for channel in channels:
        try:
            values[channel] = place(channel)
        except InputError as error:
            notes.warn(f"Left out: {error}.")
    return values


def _followed(main: Channel, values: np.ndarray, others: list[Channel], place: Place, fs: float) -> Spliced:
    """A channel, continued by others that have samples only where it has none: they are its later or earlier names."""
    known = np.isfinite(values)
    placed, usable = {main: values}, {main: known}
    if not known.all():
        for channel, x in _placed(others, place, Notes("", is_held=True)).items():
            is_finite = np.isfinite(x)
            if shapes.varies(x) and np.sum(is_finite & known) <= _MOST_OVERLAP * min(is_finite.sum(), known.sum()):
                placed[channel], usable[channel] = x, is_finite
    return splice(placed, usable, fs)


def _describe(role: str, signal: Spliced, ppg: Channel, notes: Notes) -> None:
    main, *others = signal.seconds
    origin = f", resampled from {main.fs:g} Hz" if main.fs and ppg.fs and main.fs != ppg.fs else ""
    notes.add(f"The {role.upper()} is channel {main}{origin}.")
    for other in others:
        notes.tell(f"Where {main} has no signal, the {role.upper()} is {other} ({signal.seconds[other]:,.1f} s).")
    for channel in signal.seconds:
        if channel.doubt:
            notes.warn(f"Channel {channel} {channel.doubt}")
