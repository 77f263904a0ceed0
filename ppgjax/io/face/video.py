"""Decoding a video of a face, and taking the pulse from the colour of its skin."""

import contextlib
import functools
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from ppgjax.errors import InputError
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
LONGEST_SIDE = 1280
# Only these formats are opened. Otherwise FFmpeg would accept a playlist named like a video, and open all it lists.
CONTAINERS = "mov,avi,matroska,mpeg,mpegts,mpegvideo,asf,ogg,flv"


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


class Frames:
    """A video file's frames. Iterating gives each one's time in seconds and its upright RGB pixels."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.damaged = 0  # How many packets could not be decoded so far.
        self.stated_seconds = 0.0  # The length that the file claims, or 0.
        self._reformatter = VideoReformatter()

    def __iter__(self) -> Iterator[tuple[float, np.ndarray]]:
        with self._open() as container:
            stream = container.streams.best("video")
            if not isinstance(stream, av.VideoStream):
                raise InputError("this file holds no picture; give a video of a face")
            self.stated_seconds = (container.duration or 0) / av.time_base
            turns = None
            for frame in self._decoded(container.demux(stream)):
                turns = _quarter_turns(frame) if turns is None else turns
                if frame.time is not None:
                    yield frame.time, np.rot90(self._rgb(frame, float(stream.sample_aspect_ratio or 1)), turns)

    def _open(self) -> av.container.InputContainer:
        if not self.path.is_file():
            raise InputError("there is no such file; check the path")
        opening: Any = functools.partial(av.open, container_options={"format_whitelist": CONTAINERS})
        try:
            with contextlib.suppress(TypeError):  # Newer versions of PyAV lack this option.
                return opening(str(self.path.absolute()), metadata_errors="ignore")
            return opening(str(self.path.absolute()))
        except PermissionError:
            raise
        except av.FFmpegError:
            raise InputError("this is not a video, or it was cut short; export it again as MP4") from None

    def _decoded(self, packets: Iterator[av.Packet]) -> Iterator[av.VideoFrame]:
        for packet in packets:
            try:
                yield from packet.decode()
            except av.InvalidDataError:
                self.damaged += 1

    def _rgb(self, frame: av.VideoFrame, pixel_aspect: float) -> np.ndarray:
        shrink = max(1, frame.width * pixel_aspect / LONGEST_SIDE, frame.height / LONGEST_SIDE)
        width, height = round(frame.width * pixel_aspect / shrink), round(frame.height / shrink)
        return self._reformatter.reformat(frame, width, height, "rgb24", interpolation="AREA").to_ndarray()


def _quarter_turns(frame: av.VideoFrame) -> int:
    """How many anticlockwise quarter turns make the frame upright, according to its display matrix.

    PyAV's own `rotation` is not used, since it mistakes a mirror image for a half turn.
    """
    tag = frame.side_data.get("DISPLAYMATRIX")
    if tag is None:
        return 0
    across, down = np.frombuffer(bytes(tag), np.int32)[[1, 4]]
    return round(np.arctan2(-across, down) / (np.pi / 2))
