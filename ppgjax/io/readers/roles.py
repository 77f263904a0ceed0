"""Which channel is the PPG, the ECG and the pressure: as the caller says, else by name, else by shape."""

import re
import unicodedata
from collections.abc import Callable, Mapping

import numpy as np

from ppgjax.errors import InputError
from ppgjax.io.readers import names, shapes
from ppgjax.io.readers.contents import Channel, Notes, listing
from ppgjax.signal import quality

_MOST_CANDIDATES = 32
_MAYBE_PRESSURE = re.compile(r"^p \d$|\b(?:radial|brachial|femoral|aort\w*|\w*abp\w*)\b")
_NEARLY = 0.9
_PLAIN_PULSE = 0.1  # The least clarity at which a channel is taken for its shape alone.

# For each of "ppg", "ecg" and "abp": the name or the number of the channel that the user asked for, or None.
Choices = Mapping[str, str | int | None]
Rates = Callable[[Channel], float]  # Gives a channel's rate in Hz.


def chosen(channels: list[Channel], choices: Choices) -> dict[str, Channel]:
    found = {role: _look_up(channels, str(choice), role) for role, choice in choices.items() if choice is not None}
    if len(set(found.values())) < len(found):
        raise InputError(f"{' and '.join('--' + role for role in found)} must name different channels")
    return found


def _look_up(channels: list[Channel], choice: str, role: str) -> Channel:
    wanted = names.words(choice)
    tests: list[Callable[[Channel], bool]] = [
        lambda channel: unicodedata.normalize("NFC", channel.name) == unicodedata.normalize("NFC", choice) != "",
        lambda channel: str(channel.number) == choice.strip(),
        lambda channel: names.words(channel.name) == wanted != "",
        lambda channel: f" {wanted} " in f" {names.words(channel.name)} " and not wanted.isdigit() and wanted != "",
    ]
    matches = next((found for test in tests if (found := list(filter(test, channels)))), [])
    if len(matches) == 1:
        return matches[0]
    if matches:
        numbers = ", ".join(f"{channel.number} for {channel}" for channel in matches[:12])
        raise InputError(f"--{role} {choice!r} fits several channels; give a number: {numbers}")
    raise InputError(f"--{role}: there is no channel {choice!r}; choose from {listing(channels)}")


def ppg_candidates(channels: list[Channel], rates: Rates, has_pressure: bool) -> list[Channel]:
    """The channels that could be the PPG. If the file names a pressure, a wave at that level is likely another."""
    dead: list[Channel] = []
    for kinds in (("ppg",), ("light",), ("", "counter")):
        found = [channel for channel in channels if channel.kind in kinds]
        varying = [channel for channel in found if shapes.varies(channel.values)]
        live = [channel for channel in varying if not _is_another_signal(channel, rates, has_pressure)]
        if dead and "" in kinds:  # An unnamed channel replaces a named, constant one only if it has a pulse.
            return [channel for channel in live[:_MOST_CANDIDATES] if _is_ppg(channel, rates(channel))] or dead[:1]
        if live:
            return live
        dead += [channel for channel in found if channel not in varying] if "" not in kinds else []
    # A lone column is the signal even if it is called "hr" or "V".
    if len(channels) == 1 and channels[0].kind not in ("ecg", "sensor"):
        is_lead = channels[0].kind == "lead" and channels[0].name.lower() != "v"
        return [] if is_lead or _is_another_signal(channels[0], rates, has_pressure) else channels
    # Some monitors give the oximeter's wave the name of the saturation.
    oximeters = [channel for channel in channels if re.search(r"\bsp ?o 2\b", names.words(channel.name))]
    return [c for c in oximeters if c.kind == "sensor" and shapes.varies(c.values) and _is_ppg(c, rates(c))]


def _is_another_signal(channel: Channel, rates: Rates, has_pressure: bool) -> bool:
    """Whether it is a pressure, or a monitor's ECG lead. Where name and unit disagree or say nothing, shape decides."""
    if channel.kind == "ppg":
        is_in_doubt = channel.is_pressure
    else:
        is_in_doubt = not channel.kind and (has_pressure or bool(_MAYBE_PRESSURE.search(names.words(channel.name))))
    if not is_in_doubt:
        return channel.is_pressure
    x = shapes.excerpt(channel, fs := rates(channel))
    # Some leads, such as AI, AS and ES, have names that could mean anything.
    return shapes.is_pressure(x) or (channel.unit == "mV" and shapes.is_spiky(x, fs))


def pick_ppg(candidates: list[Channel], rates: Rates, notes: Notes) -> dict[str, Channel]:
    """Choose the candidate with the clearest pulse. Three unnamed ones may be told apart as PPG, ECG and ABP."""
    first, listed = candidates[0], listing(candidates)
    is_named = first.kind in ("ppg", "light")
    if len(candidates) == 1:
        if (first.name or first.number > 1) and not is_named:
            notes.tell(f"No other channel could be the PPG, so {first} was taken; --ppg chooses another.")
        return {"ppg": first}
    ambiguous = InputError(f"cannot tell which of {listed} is the PPG; give its name or number with --ppg")
    if len(candidates) > _MOST_CANDIDATES or _are_separate_recordings(candidates):
        raise ambiguous
    excerpts = {channel: shapes.excerpt(channel, rates(channel)) for channel in candidates}
    excerpts = {c: x for c, x in excerpts.items() if not shapes.is_switch(x, rates(c))} or excerpts
    if len(excerpts) == 3 and (trio := _trio(excerpts, rates(first))):
        found = ", ".join(f"{role.upper()} {channel}" for role, channel in trio.items())
        notes.warn(f"The channels were told apart by shape alone: {found}. --ppg, --abp and --ecg overrule that.")
        return trio
    if not is_named:
        # Beside an ECG, a wave at the level of arterial pressure is likelier to be that than a PPG.
        smooth = {c: x for c, x in excerpts.items() if not shapes.is_spiky(x, rates(c))}
        excerpts = excerpts if any(map(shapes.is_pressure, smooth.values())) else smooth or excerpts
    clarity = {channel: quality.clarity(x, rates(channel)) for channel, x in excerpts.items()}
    best = max(excerpts, key=lambda channel: clarity[channel] * np.isfinite(channel.values).mean())
    x, fs = excerpts[best], rates(best)
    others = [excerpts[channel] for channel in excerpts if channel is not best and clarity[channel] > clarity[best] / 3]
    is_plain = clarity[best] > _PLAIN_PULSE and not shapes.is_spiky(x, fs)
    if not is_named and not (is_plain and all(shapes.same_pulse(x, other, fs) for other in others)):
        raise ambiguous
    notes.tell(f"Of {listed}, the pulse is clearest in {best}; --ppg chooses another.")
    return {"ppg": best}


def or_ambient(ppg: Channel, channels: list[Channel], rates: Rates, notes: Notes) -> Channel:
    """Muse's first slot is called ambient, but on some models it has a light, and the only clear pulse.

    A lamp can flicker more steadily than a heart beats, so being clearer is not enough.
    """
    slot = next((channel for channel in channels if names.words(channel.name).endswith("ppg ambient")), None)
    if slot is None or not shapes.varies(slot.values) or not _is_ppg(slot, fs := rates(slot)):
        return ppg
    own, other = (quality.clarity(shapes.excerpt(channel, fs), fs) for channel in (ppg, slot))
    if own > other / 2:
        return ppg
    notes.tell(f"The pulse is far clearer in {slot} than in {ppg}, so it was taken; --ppg chooses another.")
    return slot


def ecg_channels(channels: list[Channel]) -> list[Channel]:
    """Lead II, unless another has far fewer gaps, and then those that could be the same lead under another name."""
    ecgs = [channel for channel in channels if channel.kind in ("ecg", "lead")]
    if not any(channel.kind == "ecg" or np.isfinite(channel.values).any() for channel in ecgs):
        return []
    main = _first_whole(sorted(ecgs, key=lambda channel: (_lead(channel) != "ii", channel.kind != "ecg")))
    same_lead = [c for c in ecgs if c is not main and (_lead(c) == _lead(main) or "" in (_lead(c), _lead(main)))]
    return [main, *same_lead]


def _lead(channel: Channel) -> str:
    """The lead that an ECG's name gives, such as "ii" for "MLII", or "" if it gives none."""
    found = re.search(r"\b(?:ml)?(i{1,3}|a ?v[rlf]|(?<!m )v(?: \d)?|mcl)\b", names.words(channel.name))
    return found[1].replace(" ", "") if found else ""


def _first_whole(channels: list[Channel]) -> Channel:
    """The first channel that has nearly as many samples as any. The others are loaded only if it has gaps."""

    def share(channel: Channel) -> float:
        return float(np.isfinite(channel.values).mean()) if shapes.varies(channel.values) else 0.0

    if share(channels[0]) >= _NEARLY:
        return channels[0]
    most = max(map(share, channels))
    return next(channel for channel in channels if share(channel) >= _NEARLY * most)


def _are_separate_recordings(channels: list[Channel]) -> bool:
    """The same name in several sheets or structs is several people or sessions, not one sensor's colours."""
    places = [channel.name.rpartition("/") for channel in channels]
    has_groups = len({group for group, _, _ in places}) > 1
    is_repeated = has_groups and len({leaf for _, _, leaf in places}) < len(places)
    # Lengths may differ where each colour loses its own packets, or where each channel has its own rate.
    has_own_rates = len({channel.fs for channel in channels}) > 1 and channels[0].kind == "ppg"
    may_differ = not has_groups and (has_own_rates or all(channel.clock for channel in channels))
    return is_repeated or (len({len(channel.values) for channel in channels}) > 1 and not may_differ)


def _is_ppg(channel: Channel, fs: float) -> bool:
    x = shapes.excerpt(channel, fs)
    is_other = shapes.is_pressure(x) or shapes.is_spiky(x, fs) or shapes.is_switch(x, fs)
    return not is_other and quality.clarity(x, fs) > _PLAIN_PULSE


def _trio(excerpts: Mapping[Channel, np.ndarray], fs: float) -> dict[str, Channel]:
    if any(channel.kind for channel in excerpts):
        return {}
    found = {
        "abp" if shapes.is_pressure(x) else "ecg" if shapes.is_spiky(x, fs) else "ppg": channel
        for channel, x in excerpts.items()
    }
    return found if len(found) == 3 and quality.clarity(excerpts[found["ppg"]], fs) > _PLAIN_PULSE else {}
