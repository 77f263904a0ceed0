"""Record one person's skin colour through a video, finding the face again whenever it is lost."""

import itertools
import math
from collections.abc import Iterable

import numpy as np

from ppgjax.io.face import detection
from ppgjax.io.face.pose import Frame, Pose
from ppgjax.io.face.tracking import Track

# Limits on the correlation with the face as it looked when it was found.
STALE_LIKENESS = 0.7  # Below this, the face is detected anew.
LOST_LIKENESS = 0.4  # Below this, it is lost.
RENEWAL_SECONDS = 0.5  # The least time between attempts to detect it anew.
# Searching is slow, so the pause between searches grows with the time that the face has been missing.
PAUSE_SHARE = 0.5
PAUSE_SECONDS = (0.15, 1.0)


class Skin:
    """The skin colour of one face through a video. Call `see` with each frame in turn."""

    def __init__(self) -> None:
        # For each frame that shows the face: its number, the face's width in pixels, whether the skin was chosen
        # afresh, and the skin's red, green and blue.
        self.rows: list[tuple[float, ...]] = []
        self.bystanders: list[Pose] = []  # Other faces where this one was first found. They never take its place.
        self._track: Track | None = None
        self._frames = 0
        self._kinds = itertools.cycle(range(len(detection.SEARCHES)))
        self._last_successful: list[int] = []
        self._missing_since: float | None = None
        self._next_search = self._next_renewal = -math.inf

    def see(self, time: float, frame: Frame) -> None:
        """Follow or find the face in the next frame, whose time is in seconds, and add a row if it is there."""
        earlier = self._track
        track = self._followed(earlier, time, frame) if earlier else None
        if track is None:
            track = self._found(time, frame)
        self._track = track
        if track:
            self.rows.append((self._frames, abs(track.pose.edge), track is not earlier, *track.colour()))
        self._frames += 1

    def _followed(self, track: Track, time: float, frame: Frame) -> Track | None:
        track.follow(frame)
        if not _is_inside(track.pose, frame):
            return None
        if track.likeness < STALE_LIKENESS and time >= self._next_renewal:
            self._next_renewal = time + RENEWAL_SECONDS
            if pose := detection.confirm(frame, track.pose):
                return Track(frame, pose)
        return track if track.likeness >= LOST_LIKENESS else None

    def _found(self, time: float, frame: Frame) -> Track | None:
        if time < self._next_search:
            return None
        if self._missing_since is None:
            self._missing_since = time
        self._next_search = time + float(np.clip(PAUSE_SHARE * (time - self._missing_since), *PAUSE_SECONDS))
        for kind in self._searches():
            if faces := [face for face in detection.search(frame, kind) if self._may_be_ours(face, frame)]:
                self.bystanders = self.bystanders if self.rows else _others(frame, faces, kind + 1)
                self._missing_since, self._last_successful = None, [kind]
                return Track(frame, faces[0])
        return None

    def _searches(self) -> Iterable[int]:
        """Every kind on the first frame. Later, the one that last found the face, and one more in turn."""
        if not self._frames:
            return range(len(detection.SEARCHES))
        return dict.fromkeys([*self._last_successful, next(self._kinds)])

    def _may_be_ours(self, face: Pose, frame: Frame) -> bool:
        return _is_inside(face, frame) and not any(map(face.overlaps, self.bystanders))


def _others(frame: Frame, faces: list[Pose], kind: int) -> list[Pose]:
    """The distinct faces other than the first, among `faces` and those that one more search finds."""
    distinct = faces[:1]
    for face in faces[1:] + detection.search(frame, kind):
        if not any(map(face.overlaps, distinct)):
            distinct.append(face)
    return distinct[1:]


def _is_inside(face: Pose, frame: Frame) -> bool:
    """Whether the frame holds the middle of the face, from cheek to cheek and from the eyes to the mouth."""
    corners = face.centre + 0.3 * face.edge * np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])
    points = np.stack([corners.imag, corners.real], axis=1)
    return bool(np.all(points >= 0) and np.all(points.max(axis=0) <= frame.shape[:2]))
