"""A video's frames, one at a time and upright."""

import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from ppgjax.errors import InputError

LONGEST_SIDE = 1280
# Only these formats are opened. Otherwise FFmpeg would accept a playlist named like a video, and open all it lists.
CONTAINERS = "mov,avi,matroska,mpeg,mpegts,mpegvideo,asf,ogg,flv"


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
