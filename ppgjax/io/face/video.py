"""The pulse in a video of a face."""

import logging
from pathlib import Path

import numpy as np

from ppgjax.errors import InputError
from ppgjax.io.face.frames import Frames
from ppgjax.io.face.skin import Skin
from ppgjax.io.readers.contents import Notes
from ppgjax.io.recording import Recording
from ppgjax.signal import camera
from ppgjax.signal.filters import runs

SHORTEST_SECONDS = 5.0
LONGEST_SECONDS = 24 * 3600.0
SLOWEST_HZ = 8.0
REORDERED_SECONDS = 1.0
WEAK_DB = 3.0  # Noise alone scores up to about 2 dB, because its highest peak is taken for the pulse.


def read_video(file: Path, method: str, inverted: bool, notes: Notes) -> Recording:
    """Read the pulse of the largest face, in percent of the skin's brightness, with NaN where the face is not seen.

    Which way up the pulse is follows from the method, so it is turned over only if `inverted` asks for that.
    """
    frames, skin, stamps = Frames(file), Skin(), []
    for time, frame in frames:
        stamps.append(time)
        skin.see(time, frame)
    times, fs = _clock(np.array(stamps))
    colours, width = _colours(times, fs, skin), np.median([row[1] for row in skin.rows])
    notes.tell(f"A face about {width:.0f} pixels wide was followed in {len(skin.rows)} of {len(times)} frames.")
    ppg = _pulse(colours, fs, method, notes)
    if skin.bystanders:
        notes.warn(f"There are {len(skin.bystanders) + 1} faces, and the largest was followed.")
    if frames.damaged:
        notes.warn(f"The file is damaged or cut short: {frames.damaged} of its frames could not be decoded.")
    if (missing_seconds := frames.stated_seconds - len(ppg) / fs) > 1:
        notes.warn(f"The frames end {missing_seconds:.0f} s early, so the file may have been cut short.")
    signals, warnings = {"ppg": -ppg if inverted else ppg}, notes.sentences(logging.WARNING)
    return Recording(signals, fs, file.name, inverted=inverted, notes=notes.sentences(), camera=True, warnings=warnings)


def _clock(stamps: np.ndarray) -> tuple[np.ndarray, float]:
    """Seconds from the first frame, and the usual frame rate."""
    seconds = np.ptp(stamps) if len(stamps) else 0.0
    if np.any(np.diff(stamps) < -REORDERED_SECONDS) or seconds > LONGEST_SECONDS:
        raise InputError("the time stamps jump, as if clips had been joined; export each clip on its own")
    # Frames are decoded in the order of display, but AVI stamps them in the order of storage.
    times = np.sort(stamps) - stamps.min(initial=np.inf)
    fs = camera.frame_rate(np.unique(times)) if seconds else np.inf
    if round(seconds + 1 / fs, 2) < SHORTEST_SECONDS:
        raise InputError(f"the video lasts {seconds + 1 / fs:.1f} s; record {SHORTEST_SECONDS:g} s or more, better 30")
    if fs < SLOWEST_HZ:
        raise InputError(f"{fs:g} frames a second cannot follow a pulse; record at {SLOWEST_HZ:g} or more, better 30")
    return times, fs


def _colours(times: np.ndarray, fs: float, skin: Skin) -> np.ndarray:
    """The skin's red, green and blue at evenly spaced times, NaN where the face was not seen."""
    if not skin.rows:
        raise InputError("no face was found; film one from the front, upright, well lit and near the camera")
    rows = np.array(skin.rows)
    seen, firsts = np.unique(times[rows[:, 0].astype(int)], return_index=True)
    smooth = camera.stitched(np.maximum(rows[:, 3:], 0.5), rows[:, 2] > 0)
    colours = camera.evenly(seen, smooth[firsts], fs, round(times[-1] * fs) + 1)
    longest = np.diff(runs(np.isfinite(colours[:, 0]))).max(initial=0) / fs
    if longest < SHORTEST_SECONDS - 0.5:
        raise InputError(f"no face stays in view for {SHORTEST_SECONDS:g} s; film one from the front, holding still")
    return colours


def _pulse(colours: np.ndarray, fs: float, method: str, notes: Notes) -> np.ndarray:
    """The pulse by the method that was asked for, or else by the one that shows it most clearly."""
    possible = ["green"] if _is_grey(colours) else list(camera.METHODS)
    if method not in ("auto", *possible):
        raise InputError(f"the video has no colour, which {method.upper()} needs; use --method green")
    pulses = {name: camera.pulse(colours, fs, name) for name in possible if method in ("auto", name)}
    chosen = camera.clearest(pulses, fs)
    ppg = pulses.pop(chosen)
    snr = camera.snr_db(ppg, fs)
    scores = ", ".join(f"{name.upper()} {camera.snr_db(other, fs):.1f} dB" for name, other in pulses.items())
    others = f" ({scores}; --method chooses another)" if scores else ""
    notes.tell(f"Its pulse by {chosen.upper()} has a signal-to-noise ratio of {snr:.1f} dB{others}.")
    if snr < WEAK_DB:
        notes.warn("The pulse may be noise; steady the light and the head, compress less or try another --method.")
    if chosen == "green" and pulses and not any(camera.agree(ppg, other, fs) for other in pulses.values()):
        notes.warn("Only GREEN shows this rhythm, and GREEN can mistake a flickering lamp or a nod for a pulse.")
    return ppg


def _is_grey(colours: np.ndarray) -> bool:
    """Whether red, green and blue all change alike, and yet do change."""
    changes = np.diff(np.log(colours), axis=0)
    return bool(np.nanmax(np.ptp(changes, axis=1)) < 1e-3 * np.nanmax(np.abs(changes)))
